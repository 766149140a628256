"""A bad job gives one message that names the file, the key and the fix."""

import pytest
from support import CIR, cli, policy


def product(**keys):
    return {"products": {"p": {"kind": "term", **keys}}}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"portfolo": "x"}, "unknown key 'portfolo'. Did you mean 'portfolio'?"),
        ({"rates": {**CIR, "sped": 1}}, "rates: unknown key 'sped'. Did you mean 'speed'?"),
        ({"rates": {"model": "vasicheck"}}, "Did you mean 'vasicek'?"),
        ({"rates": {"rate": 0.05}}, "rates.model is missing"),
        ({"rates": {"model": "flat"}}, "rates.rate is missing"),
        ({"rates": {"model": "flat", "rate": 5}}, "write 0.05 for 5%"),
        ({"rates": {"model": "flat", "rate": "0.05"}}, "rates.rate: it must be a valid number"),
        ({"rates": {"model": "flat", "rate": float("nan")}}, "finite"),
        ({"rates": {"model": "curve", "spot": [0.05, 6]}}, "rates.spot[2]"),
        (
            {"rates": {"model": "curve", "spot": [0.05], "forward": [0.05]}},
            "only one of spot, forward, file",
        ),
        ({"rates": {**CIR, "r0": -0.01}}, "use vasicek"),
        ({"rates": {**CIR, "volatility": -1}}, "rates.volatility"),
        ({"rates": {**CIR, "scenarios": 10**9}}, "above the limit"),
        ({"mortality": {"law": "gompertz", "b": 1e-5}}, "add 'c'"),
        ({"mortality": {"law": "constant", "a": -0.01}}, "a is negative"),
        ({"mortality": {"table": "tmpi-2023", "law": "constant", "a": 0.1}}, "only one of"),
        ({"mortality": {"table": {"male": "a.csv"}}}, "mortality.table.female is missing"),
        ({"mortality": {"table": "tmpi-2023", "max_age": 900}}, "above the limit of 150"),
        (
            {"mortality": {"table": "tmpi-2023", "improvement": {"rate": 0.01, "base_year": 2020}}},
            "Set valuation_date",
        ),
        ({"products": {"p": {}}}, "'p' needs the key 'kind'"),
        (product(benefit_timing="end_of_yr"), "Did you mean 'end_of_year'?"),
        (
            product(refund={"laps": 1.0}, decrements={"lapse": {"rate": 0.1}}),
            "Did you mean 'lapse'?",
        ),
        (product(decrements={"lapse": {"rate": [0.1, 10]}}), "products.p.decrements.lapse.rate[2]"),
        (product(decrements={"lapse": {"rate": []}}), "products.p.decrements.lapse.rate"),
        (product(decrements={"death": {"rate": 0.1}}), "repeats 'death'"),
        (product(expenses={"comission": 0.1}), "Did you mean 'commission'?"),
        (product(expenses={"commission": 40}), "write 0.4 for 40%"),
        ({"reserve": {"method": "zillmer"}}, "zillmer_rate"),
        ({"sensitivities": [{"name": "a"}, {"name": "a"}]}, "repeats 'a'"),
        ({"sensitivities": [{"name": "base"}]}, "repeats 'base'"),
        (
            {"sensitivities": [{"name": "a", "decrement_multiplier": {"lapse": 2}}]},
            "unknown decrement 'lapse'",
        ),
        ({"sensitivities": [{"name": str(n)} for n in range(101)]}, "limit of 100"),
        ({"simulation": {"trials": 10**9}}, "above the limit"),
        ({"columns": {"sum_asured": "UP"}}, "Did you mean 'sum_assured'?"),
        ({"defaults": {"duration": 1.5}}, "not a whole number"),
        ({"defaults": {"sex": "x"}}, "M or F"),
        ({"plans": {"T1": "trem"}}, "Did you mean 'term'?"),
        ({"group_by": ["reserve"]}, "a column 'reserve' of their own"),
        ({"output": "out/{date}"}, "needs a valuation_date"),
        ({"valuation_date": "31/12/2026"}, "Write it as 2026-12-31"),
        ({"max_rejected": 2.5}, "neither a count"),
        ({"format": {"encoding": "klingon"}}, "not a known encoding"),
    ],
)
def test_bad_keys(desk, keys, words):
    message = desk.refusal([policy()], **keys)
    assert "job.toml" in message and words in message
    assert len(message.strip().splitlines()) == 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"portfolio": "nowhere.parquet"}, "nowhere.parquet does not exist"),
        ({"portfolio": "*.xlsx"}, "holds no portfolio file"),
        ({"portfolio": ["book.parquet", "*.parquet"]}, "counted twice"),
        ({"mortality": {"table": "tmi.csv"}}, "tmi.csv does not exist"),
        ({"mortality": {"table": "tmpi2023"}}, "Did you mean 'tmpi-2023'?"),
        ({"mortality": {"table": "soa:99999"}}, "no table 'soa:99999'"),
        ({"output": "book.parquet"}, "is a file"),
    ],
)
def test_bad_places(desk, keys, words):
    assert words in desk.refusal([policy()], **keys)


def test_a_job_that_cannot_be_read(desk):
    assert "line 2" in cli("run", desk.write("a.toml", "x = 1\nrate = 0,05"), status=2).stderr
    assert "does not exist" in cli("run", desk.folder / "none.toml", status=2).stderr
    assert "cannot be read" in cli("run", desk.folder, status=2).stderr
    assert "not UTF-8" in cli("run", desk.write("book.parquet", [policy()]), status=2).stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_job_saved_by_notepad(desk, encoding):
    job = desk.job([policy()])
    job.write_bytes(job.read_text().replace("\n", "\r\n").encode(encoding))
    assert "all can be valued" in cli("check", job).stdout
