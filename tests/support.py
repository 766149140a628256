"""Writing small jobs and books, and running commands on them."""

import inspect
import json
import subprocess
import sys
import warnings
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import tomli_w
from click.testing import CliRunner

import lifeval
from lifeval.cli import commands

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the reference folder ../shared is absent"
)
LIFEVAL = [sys.executable, "-m", "lifeval"]
# Before 8.2, click mixes the two streams unless it is told not to.
_RUNNER = CliRunner(
    **dict.fromkeys({"mix_stderr"} & {*inspect.signature(CliRunner).parameters}, False)
)

FLAT = {"model": "flat", "rate": 0.05}
CIR = {
    "model": "cir",
    "r0": 0.06,
    "speed": 0.15,
    "mean": 0.055,
    "volatility": 0.08,
    "scenarios": 40,
}
STANDARD_ULTIMATE = {"law": "makeham", "a": 0.00022, "b": 2.7e-6, "c": 1.124}
SAVER = {
    "kind": "endowment",
    "decrements": {"lapse": {"rate": [0.1, 0.05], "benefit": [0.0, 0.1]}},
    "expenses": {
        "initial": 50.0,
        "maintenance": 10.0,
        "inflation": 0.03,
        "commission": [0.3, 0.02],
    },
}


def policy(policy_id="P1", **changes):
    row = {
        "product": "endowment",
        "sex": "M",
        "issue_age": 40,
        "term": 10,
        "duration": 3,
        "sum_assured": 1000.0,
    }
    return {"policy_id": policy_id, **{k: v for k, v in {**row, **changes}.items() if v is not ...}}


def table_of(rows):
    if isinstance(rows, pa.Table):
        return rows
    names = dict.fromkeys(name for row in rows for name in row)
    return pa.table({name: [row.get(name) for row in rows] for name in names})


def cli(*arguments, status=0):
    """Run a command in this process. A traceback fails the test."""
    result = _RUNNER.invoke(commands, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.stdout + result.stderr
    return result


def cli_json(*arguments, status=0):
    return json.loads(cli(*arguments, "--json", status=status).stdout)


def program(*arguments, status=0, **options):
    """Run a command as a process of its own."""
    done = subprocess.run(
        [*LIFEVAL, *map(str, arguments)], capture_output=True, text=True, timeout=240, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


class Results:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.manifest = json.loads((self.folder / "run.json").read_text())

    def __getattr__(self, name):
        path = self.folder / name
        return pd.read_parquet(path if path.is_dir() else path.with_suffix(".parquet"))

    @property
    def warnings(self):
        return "\n".join(self.manifest["warnings"])

    def assert_same(self, other, rtol=0.0):
        for name in ("policies", "summary", "total", "distribution", "cashflows"):
            pd.testing.assert_frame_equal(
                getattr(self, name),
                getattr(other, name),
                check_exact=not rtol,
                **({"rtol": rtol, "atol": 0} if rtol else {}),
            )


def snapshot(folder):
    return {
        str(p.relative_to(folder)): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()
    }


class Desk:
    """A folder in which a test writes its job."""

    def __init__(self, folder):
        self.folder, self.output = folder, folder / "results"

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        else:
            pq.write_table(table_of(content), path)
        return path

    def job(self, rows=None, **keys):
        if rows is not None:
            self.write("book.parquet", rows)
        usual = {
            "portfolio": "book.parquet",
            "output": "results",
            "mortality": {"table": "tmpi-2023"},
            "rates": FLAT,
        }
        return self.write("job.toml", tomli_w.dumps({**usual, **keys}))

    def run(self, rows=None, *flags, status=0, **keys):
        self.printed = cli("run", self.job(rows, **keys), *flags, status=status)
        return Results(self.folder / keys.get("output", "results"))

    def refusal(self, rows=None, *flags, **keys):
        """The message of a run that must exit with 2 and write nothing."""
        job = self.job(rows, **keys)
        before = sorted(self.folder.rglob("*"))
        message = cli("run", job, "--quiet", *flags, status=2).stderr
        assert sorted(self.folder.rglob("*")) == before
        return message

    def value(self, rows, **keys):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return lifeval.value(table_of(rows), self.job(**keys)).to_pandas()
