"""The docs' commands run, their output is real, and their job fragments are valid."""

import os
import re
import shlex
import shutil
import signal
import sys
import tomllib
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

import pytest
from servers import started
from support import FLAT, ROOT, Desk, Results, cli, policy

from lifeval.inputs.portfolio.columns import COLUMNS
from lifeval.job.load import job_from
from lifeval.results.schema import MANIFEST_KEYS, POLICY_COLUMNS, TOTAL_COLUMNS
from lifeval.schemas import schemas

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture
def clone(tmp_path):
    for folder in ("jobs", "sample_portfolios"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    return tmp_path


def execute(command, folder):
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with started(*command, env=env, cwd=folder) as process:
        try:
            printed, errors = process.communicate(timeout=240)
        finally:
            # The group is the one that this test started.
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 0, errors
    return printed


def jobs_run_by(text):
    """The example jobs that a page runs just as they are."""
    return set(re.findall(r"(?m)^lifeval run jobs/([\w-]+\.toml)$", text))


def assert_clean(output):
    results = Results(output)
    assert results.warnings == "" and (results.total["reserve"] > 0).all()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, clone):
    text, printed = page.read_text(), ""
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "sh":
            script = re.sub(
                r"(?m)^(.*?) +# exit status (\d)$", r"s=0; \1 || s=$?; [ $s = \2 ]", block
            )
            printed = execute(["bash", "-e", "-c", script], clone)
        elif language == "python":
            execute([sys.executable, "-c", block], clone)
        elif language == "text":
            assert set(block.strip().splitlines()) <= set(printed.splitlines())
        elif language == "toml":
            job_from(
                {"mortality": {"table": "tmpi-2023"}, "rates": FLAT, **tomllib.loads(block)},
                page.name,
            )
    for job in jobs_run_by(text):
        output = tomllib.loads((clone / "jobs" / job).read_text())["output"]
        assert_clean(clone / "jobs" / output)
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor:
            assert anchor in [
                one.lower().replace(",", "").replace(" ", "-")
                for one in re.findall(r"(?m)^#+ (.*)", path.read_text())
            ]


@pytest.fixture
def server(tmp_path):
    """The operations page, with its paths moved to this lifeval and to a job of one policy."""
    Desk(tmp_path).job([policy()], output="results/{date}")
    text = (ROOT / "docs/operations.md").read_text().replace("/srv/valuation", str(tmp_path))
    return text.replace("/opt/lifeval/bin", str(Path(sys.executable).parent))


def assert_values_yesterday(command, folder):
    before = date.today()
    printed = execute(command, folder)
    (output,) = (folder / "results").iterdir()
    assert date.fromisoformat(output.name) + timedelta(1) in (before, date.today())
    assert Results(output).manifest["rows_valued"] == 1
    return printed


def test_the_cron_line(server, tmp_path):
    command = re.search(r"```crontab\n(?:\S+ ){5}(.*)", server)[1]
    # Cron ends a command at a bare per cent sign.
    assert not re.search(r"(?<!\\)%", command)
    assert assert_values_yesterday(["sh", "-c", command.replace(r"\%", "%")], tmp_path) == ""


def test_the_systemd_command(server, tmp_path):
    command = re.search(r"(?m)^ExecStart=(.*)", server)[1]
    # systemd expands these two signs unless they are doubled.
    assert not re.search("[$%]", re.sub(r"\$\$|%%", "", command))
    assert_values_yesterday(shlex.split(command.replace("$$", "$").replace("%%", "%")), tmp_path)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="no systemd-analyze")
def test_the_systemd_units(server, tmp_path):
    units = dict(re.findall(r"(?ms)^# (lifeval\.\w+)\n(.*?)(?=^#|^```)", server))
    for name, text in units.items():
        (tmp_path / name).write_text(text)
    assert list(units) == ["lifeval.service", "lifeval.timer"]
    # An unknown key or value only draws a warning, which names its unit.
    printed = execute(["sh", "-c", "systemd-analyze verify ./lifeval.* 2>&1"], tmp_path)
    assert "lifeval" not in printed


def test_every_key_and_column_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    job = schemas()["job.schema.json"]
    keys = {key for block in [job, *job["$defs"].values()] for key in block.get("properties", ())}
    spellings = {name.replace("_", "") for name in re.findall(r"\w+", text)}
    aliases = {alias for column in COLUMNS.values() for alias in column.also}
    names = {*keys, *COLUMNS, *aliases, *POLICY_COLUMNS, *TOTAL_COLUMNS, *MANIFEST_KEYS}
    assert {name.replace("_", "") for name in names} <= spellings


@pytest.mark.parametrize(
    "job",
    sorted(
        {path.name for path in ROOT.glob("jobs/*.toml")}
        - jobs_run_by("".join(map(Path.read_text, PAGES)))
    ),
)
@pytest.mark.slow
def test_other_example_jobs(job, clone):
    cli(
        "run",
        clone / "jobs" / job,
        "--output",
        clone / "out",
        status=3 if job == "extract.toml" else 0,
    )
    assert_clean(clone / "out")
