"""`lifeval.value` keeps the last job that it resolved, and must never answer from a stale one."""

import gc
import os
import weakref

import pytest
from support import policy, table_of

import lifeval
from lifeval.job.last_job import resolve_base

ROWS = table_of(
    [
        policy("T", product="plain", term=2, duration=0, premium=10.0),
        policy("U", product="linked", term=2, duration=0, premium=10.0, account_value=900.0),
    ]
)
KEYS = {
    "mortality": {"table": "q.csv"},
    "rates": {"model": "file", "file": "discount.csv"},
    "funds": {"only": {"file": "fund.csv"}},
    "products": {
        "plain": {"kind": "term", "death_benefit": {"file": "benefit.csv"}},
        "linked": {
            "kind": "unit_linked",
            "account": {"fund": "only", "guarantee": 1.0, "cost_of_insurance": {"rate": 0.0}},
        },
    },
}
FILES = {
    "q.csv": lambda n: ["age,q", *(f"{age},0.0{n}" for age in range(100))],
    "benefit.csv": lambda n: ["year,value", f"1,0.{n}", f"2,0.{n}"],
    "discount.csv": lambda n: ["scenario,month,discount", "0,0,1", f"0,24,0.9{n}"],
    "fund.csv": lambda n: ["scenario,month,index", *(f"0,{t},1.0{n}" for t in range(1, 25))],
}


def write(desk, name, digit):
    """Of the same size and date, whatever the digit."""
    os.utime(desk.write(name, "\n".join(FILES[name](digit))), (0, 0))


def reserves(job):
    return lifeval.value(ROWS, job)["reserve"].to_pylist()


@pytest.fixture
def path(desk):
    for name in FILES:
        write(desk, name, 1)
    return desk.job(**KEYS)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", FILES)
def test_it_follows_every_byte_of_its_files(desk, path, name):
    job = lifeval.load_job(path)
    before = reserves(job)
    assert resolve_base(job) is resolve_base(job) and reserves(job) == before
    write(desk, name, 2)
    assert before != reserves(job) == reserves(path)
    reserves(job)
    (desk.folder / name).unlink()
    with pytest.raises(lifeval.InputError, match=f"{name} does not exist"):
        reserves(job)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_follows_a_change_within_the_job(path):
    job = lifeval.load_job(path)
    before = reserves(job)
    job.products["plain"] = job.products["plain"].model_copy(update={"death_benefit": [0.0]})
    premiums = lifeval.value(ROWS, job)["pv_premiums"][0].as_py()
    assert before[0] > reserves(job)[0] == -premiums


def test_it_follows_the_order_of_decrements(desk):
    decrements = {"lapse": {"rate": 0.5}, "disability": {"rate": 0.5, "benefit": 1.0}}
    plain = {"kind": "term", "combine": "sequential", "decrements": decrements}
    job = lifeval.load_job(desk.job(products={"plain": plain}))
    rows = table_of([policy(product="plain")])
    before = lifeval.value(rows, job)["reserve"]
    job.products["plain"].decrements["lapse"] = job.products["plain"].decrements.pop("lapse")
    assert (
        before
        != lifeval.value(rows, job)["reserve"]
        == lifeval.value(rows, job.model_copy())["reserve"]
    )


def test_it_goes_with_the_job(path):
    job = lifeval.load_job(path)
    kept = weakref.ref(resolve_base(job))
    assert kept() is not None
    del job
    gc.collect()
    assert kept() is None
