"""The package as users install it, and the two promises between releases."""

import dataclasses
import inspect
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import click
import jsonschema
import pandas as pd
import pyarrow.parquet as pq
import pytest
from support import CIR, ROOT, Results, cli, cli_json, policy

import lifeval
from lifeval.cli import commands
from lifeval.schemas import schemas

STORED = ROOT / "tests/stored"


def surface():
    """Every public name, as lines of text."""
    lines = []
    for name in lifeval.__all__:
        thing = getattr(lifeval, name)
        parameters = inspect.signature(thing).parameters if inspect.isfunction(thing) else {}
        lines += [
            f"python {name}",
            *(f"python {name} {n} {one}" for n, one in enumerate(parameters)),
        ]
    lines += [f"python Result.{one.name}" for one in dataclasses.fields(lifeval.Result)]

    def visit(path, command):
        lines.extend(f"command {path} {flag}" for one in command.params for flag in one.opts)
        for name, below in command.commands.items() if isinstance(command, click.Group) else ():
            visit(f"{path} {name}", below)

    def keys(path, schema, definitions):
        schema = definitions.get(schema.get("$ref", "").rpartition("/")[2], schema)
        lines.extend(
            f"{path} = {value}"
            for value in schema.get("enum", [schema["const"]] if "const" in schema else [])
        )
        for name, below in schema.get("properties", {}).items():
            lines.append(f"{path}.{name}")
            names_a_table = name in ("table", "tables", "scale") and path != "job.format"
            if not names_a_table and path.count(".") < 4:
                keys(f"{path}.{name}", below, definitions)
        for below in [
            *schema.get("anyOf", []),
            *schema.get("oneOf", []),
            schema.get("items"),
            schema.get("additionalProperties"),
        ]:
            if isinstance(below, dict):
                keys(path, below, definitions)

    visit("lifeval", commands)
    job, portfolio, results, close = schemas().values()
    keys("job", job, job["$defs"])
    keys("portfolio", portfolio, {})
    keys("results", {"properties": results["$defs"]}, {})
    keys("close", {"properties": close["$defs"]}, {})
    return sorted(set(lines))


def test_the_public_surface_is_pinned():
    """Add a line to surface.txt for anything new. Never remove one."""
    assert surface() == (STORED / "surface.txt").read_text().splitlines()


def test_a_stored_job_and_result_of_format_1_still_open(tmp_path):
    folder = shutil.copytree(STORED / "format-1", tmp_path / "stored")
    cli("run", folder / "job.toml", "--output", tmp_path / "new", status=3)
    compared = cli_json("compare", folder / "result", tmp_path / "new")
    assert compared["opening"] == pytest.approx(
        Results(folder / "result").total["reserve"][0], rel=1e-13
    )
    assert compared["closing"] == pytest.approx(compared["opening"], rel=1e-11)
    assert compared["policies"]["continuing"] == 2
    cli("run", folder / "job.toml", status=3)


def test_schemas_have_not_drifted():
    assert {
        path.name: json.loads(path.read_text()) for path in ROOT.glob("schemas/*.json")
    } == schemas(), "run make generated"


def test_real_files_fit_the_schemas(desk):
    job, portfolio, results, _ = schemas().values()
    rows = [policy(), policy("bad", term=1), policy("gone", sex="F")]
    more = {"exclude": {"sex": "F"}, "booked": {}, "keep_inputs": True}
    more |= {"grids": [{"name": "g", "rate_shift": 0.01}], "risk": {"key_rates": [5]}}
    stored = desk.run(rows, status=3, rates=CIR, simulation={"trials": 2}, **more)
    first_release = json.loads((STORED / "format-1/result/run.json").read_text())
    jsonschema.validate(first_release, results["$defs"]["run"])
    jsonschema.validate(stored.manifest["job"], job)
    jsonschema.validate(rows[0], portfolio)
    jsonschema.validate(stored.manifest, results["$defs"].pop("run"))
    for name, schema in results["$defs"].items():
        table = pq.read_table(desk.output / (name if name == "policies" else f"{name}.parquet"))
        jsonschema.validate(table.to_pylist()[0], schema)
        extra = set(table.column_names) - schema["properties"].keys() - {"product"}
        assert all(one.startswith(("quantile_", "cte_")) for one in extra)


def test_the_sample_portfolio_is_the_seeded_one(tmp_path):
    cli("sample", "-o", tmp_path / "s.parquet", "--policies", 10_000)
    path = ROOT / "sample_portfolios/synthetic-dated.parquet"
    pd.testing.assert_frame_equal(
        sample := pd.read_parquet(path), pd.read_parquet(tmp_path / "s.parquet")
    )
    assert b"Synthetic" in pq.read_schema(path).metadata[b"lifeval"]
    assert list(sample["product"].value_counts()) == [2500] * 4
    assert (sample["premium"] / sample["sum_assured"]).between(0.0003, 0.3).all()


@pytest.fixture(scope="module")
def starter(tmp_path_factory):
    folder = tmp_path_factory.mktemp("starter")
    cli("init", folder)
    return folder


def test_the_nightly_job_values_what_init_writes(starter):
    book = pd.read_parquet(starter / "portfolio.parquet")
    kept = ROOT / "sample_portfolios"
    pd.testing.assert_frame_equal(book, pd.read_parquet(kept / "synthetic-realistic.parquet"))
    tables = list(starter.glob("*.csv"))
    assert len(tables) == 3
    assert all(table.read_bytes() == (kept / table.name).read_bytes() for table in tables)
    job = (starter / "job.toml").read_text()
    assert job.count("\n") < 100
    nightly = (ROOT / "jobs/nightly.toml").read_text().replace("../sample_portfolios/", "")
    assert nightly.partition("[mortality]")[2] == job.partition("[mortality]")[2]
    assert book["product"].nunique() == 7
    assert (book["premium"] / book["sum_assured"]).between(0.0003, 0.2).all()


@pytest.mark.parametrize("kind", ["realistic", "dated", "annual", "rated"])
def test_the_starter_job_takes_every_kind_of_sample_without_a_warning(starter, tmp_path, kind):
    cli("sample", "-o", tmp_path / "s.parquet", "--policies", 3000, "--kind", kind, "--seed", 5)
    checked = cli_json("check", starter / "job.toml", "--portfolio", tmp_path / "s.parquet")
    assert (checked["rows_read"], checked["rows_rejected"], checked["warnings"]) == (3000, 0, [])


@pytest.mark.parametrize("name", ["job.toml", "lapses.csv"])
def test_init_overwrites_nothing(tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert "exists already" in cli("init", tmp_path, status=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def output_of(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def test_help_imports_neither_dask_nor_pandas():
    traced = output_of(sys.executable, "-X", "importtime", "-m", "lifeval", "--help").split()
    assert "click" in traced and not {"dask", "distributed", "pandas", "numpy"} & set(traced)
    assert cli("--version").stdout == f"lifeval {lifeval.__version__}\n"


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.slow
def test_installed_into_a_clean_environment(tmp_path, source):
    project, environment = tmp_path / "project", tmp_path / "environment"
    shutil.copytree(ROOT / "src", project / "src")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, project)
    if source == "wheel":
        output_of(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, project)
        (target,) = tmp_path.glob("*.whl")
    else:
        identity = (
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.invalid",
            "-c",
            "commit.gpgsign=false",
        )
        for step in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
            output_of("git", *step, cwd=project)
        target = f"git+{project.as_uri()}"
    output_of(sys.executable, "-m", "venv", "--without-pip", environment)
    pip = sys.executable, "-m", "pip", "--python", environment
    if source == "wheel":
        output_of(*pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", target)
    else:
        # The wheel shows that the dependencies are whole, so this one borrows them.
        output_of(*pip, "install", "--no-deps", target)
        (packages,) = environment.glob("lib/*/site-packages")
        (packages / "borrowed.pth").write_text(str(Path(click.__file__).parents[1]))
    shutil.rmtree(project)
    program = environment / "bin/lifeval"
    output_of(program, "init", "demo", cwd=tmp_path)
    assert "Valued 9,600 of 10,000 rows" in output_of(program, "run", "demo/job.toml", cwd=tmp_path)
    assert "Plotly.newPlot" in (tmp_path / "demo/results/report.html").read_text()
    if source == "wheel":
        assert_kernel_runs_without_a_cache(environment, program)
    shutil.rmtree(environment)


def assert_kernel_runs_without_a_cache(environment, program):
    """A file stands where each cache folder would go, which stops even root from making it."""
    (paths,) = environment.glob("lib/*/site-packages/lifeval/engine/paths")
    shutil.rmtree(paths / "__pycache__", ignore_errors=True)
    (home := paths / "__pycache__").touch()
    job = environment / "job.toml"
    job.write_text(
        'mortality = { law = "constant", a = 0.0 }\nrates = { model = "flat", rate = 0.25 }\n'
        'products.endowment.fractional = "constant_force"'
    )
    variables = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    flags = "--job", job, "--product", "endowment", "--age", 30, "--term", 2, "--json"
    # Only the search for a cache is under test, so the slow optimiser is off.
    variables |= {"HOME": str(home), "NUMBA_OPT": "0"}
    priced = json.loads(output_of(program, "price", *flags, env=variables))
    assert priced["net_single_premium"] == pytest.approx(0.64)


def test_the_insurer_job_values_the_insurer_sample(tmp_path):
    cli("sample", "-o", tmp_path / "s.parquet", "--kind", "insurer", "--policies", 2000)
    kept = ROOT / "sample_portfolios/synthetic-insurer.parquet"
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "s.parquet"), pd.read_parquet(kept))
    jobs = ROOT / "jobs/insurer.toml", ROOT / "src/lifeval/sample/insurer.toml"
    assert len({job.read_text().partition("currency =")[2] for job in jobs}) == 1
