"""Runs whose policies are walked through every scenario."""

import pickle
import subprocess
import sys

import pytest
from support import CIR, policy

import lifeval
from lifeval import limits
from lifeval.batch import runner, workload
from lifeval.batch.plan import Plan
from lifeval.batch.staging import Staging
from lifeval.job.resolve import resolve
from lifeval.storage.places import Place

PRODUCTS = {"par": {"kind": "endowment", "bonus": {"share": 0.8, "technical_rate": 0.03}}}
KEYS = {"products": PRODUCTS, "rates": {**CIR, "scenarios": 200}}
# Each has 7 years left, and 10 to price.
WORK = 600 * 200 * 12 * (7 + 10)
ROWS = [policy(number, product="par" if number < 600 else "term") for number in range(2000)]


def test_partitions_follow_the_work_and_the_time_is_said(desk, monkeypatch):
    monkeypatch.setattr(workload, "_A_TASK", WORK // 6)
    monkeypatch.setattr(workload, "_BRIEF", 0)
    monkeypatch.setattr(runner, "_WORTH_AN_ESTIMATE", 0)
    results = desk.run(ROWS, **KEYS)
    assert results.manifest["cluster"]["partitions"] == pytest.approx(20, abs=1)
    assert results.manifest["evaluators"].items() >= {("par", "paths"), ("term", "moments")}
    assert "This should take about" in desk.printed.stderr
    assert desk.run(ROWS[600:], **KEYS).manifest["cluster"]["partitions"] == 1


def test_the_plan_is_sent_without_its_scenarios(desk):
    resolved = resolve(lifeval.load_job(desk.job(**KEYS)))
    plan = Plan.prepare(resolved, None, Staging(Place(str(desk.folder))))
    discount = plan.bases[0].economy.scenarios.discount
    assert len(sent := pickle.dumps(plan)) < discount.nbytes / 2
    assert (pickle.loads(sent).bases[0].economy.scenarios.discount == discount).all()


def test_too_much_work_is_refused(desk, monkeypatch):
    monkeypatch.setattr(limits, "PATH_MONTHS", WORK - 1.0)
    message = desk.refusal(ROWS, **KEYS)
    assert f"{WORK:.2g} policy-scenario-months" in message and "fewer scenarios" in message


def test_valuing_and_the_search_for_repeated_ids_load_no_job_models_on_a_worker():
    program = "import sys, lifeval.batch.task, lifeval.batch.duplicate_ids; "
    program += "print('pydantic' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
