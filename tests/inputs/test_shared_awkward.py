"""The reference folder's awkward files give the results that come with them."""

import json
import re
import shlex
import shutil
import tomllib

import pytest
import tomli_w
from support import SHARED, cli, needs_shared

pytestmark = needs_shared
# The words of the refusal that comes first, if one does, and the settings that then serve.
PRICED = {
    "age-column-other-name": ("age_column", {"mortality": {"age_column": "Alter"}}, 0.001),
    "age-header-in-upper-row": (None, {}, 0.0009),
    "curve-eiopa-layout": (None, {}, 1.022**-2),
    "curve-tenors-across": ("across", {"rates": {"where": {"Date": "03/14/2025"}}}, 1.033**-2),
    "legend-beside-table": (None, {}, 0.001),
    "named-column-is-repeated": (
        "several columns",
        {"mortality": {"column": "Loaded qx(2020)"}},
        0.0009,
    ),
    "scenarios-one-row-each": ("wide", {"rates": {"holds": "rates", "step": "year"}}, 0.9426847662),
    "select-attained-age-column": (None, {}, 0.0051396455),
    "select-long-form": (None, {}, 0.0051396455),
    "select-past-last-issue-age": (None, {}, 0.001469),
    "select-survivors": (None, {}, 0.0051396455),
    "side-block-taken-as-table": ("column =", {"mortality": {"column": "qx(2020)"}}, 0.001),
    "soa-csv-download": (None, {}, 0.001),
    "table-many-calendar-years": ("'Year'", {"mortality": {"where": {"Year": 2021}}}, 0.001),
    "title-warned-as-data": (None, {}, 0.001),
    "unisex-rows": (None, {}, 0.001),
}


@pytest.fixture
def command(name, tmp_path, monkeypatch):
    for file in (SHARED / "awkward" / name).iterdir():
        shutil.copyfile(file, tmp_path / file.name)
    monkeypatch.chdir(tmp_path)
    return shlex.split((tmp_path / "command.txt").read_text())[1:]


@pytest.mark.parametrize("name", PRICED)
def test_priced(name, command, tmp_path):
    words, settings, premium = PRICED[name]
    if words:
        assert words in cli(*command, status=2).stderr
    job = tomllib.loads((tmp_path / "job.toml").read_text())
    job |= {block: job[block] | keys for block, keys in settings.items()}
    (tmp_path / "job.toml").write_text(tomli_w.dumps(job))
    got = json.loads(cli(*command).stdout)
    assert (got["net_single_premium"], got["warnings"]) == (pytest.approx(premium, abs=5e-11), [])


@pytest.mark.parametrize("name", ["history-holiday-dot", "history-months-across"])
def test_fitted(command, tmp_path):
    got = json.loads(cli(*command, "--json").stdout)
    right = dict(
        re.findall(r"(speed|mean|volatility) (\d+\.\d+)", (tmp_path / "RIGHT.txt").read_text())
    )
    assert len(right) == 3
    assert {
        key: f"{got[key]:.{len(text.partition('.')[2])}f}" for key, text in right.items()
    } == right
