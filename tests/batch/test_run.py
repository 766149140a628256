"""The result folder of a run."""

import hashlib
import os
import subprocess
from contextlib import suppress
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CIR, LIFEVAL, SAVER, Results, cli, policy, snapshot, table_of

import lifeval
from lifeval.batch.partition import default_rows, partitions
from lifeval.inputs.portfolio.survey import Survey

SAMPLE = {"valuation_date": date(2026, 12, 31), "rates": CIR, "products": {"saver": SAVER}}


def test_results_do_not_depend_on_partitions_or_workers(desk, sample_book):
    keys = {**SAMPLE, "portfolio": str(sample_book), "group_by": ["product", "sex"]}
    whole = desk.run(**keys)
    cut = desk.run(None, "--partition-rows", 700, "--workers", 2, output="cut", **keys)
    assert (cut.manifest["cluster"]["partitions"], cut.manifest["cluster"]["workers"]) == (6, 2)
    assert whole.manifest["cluster"]["kind"] == "in process"
    cut.assert_same(whole, rtol=1e-12)
    assert list(cut.policies["policy_id"]) == pq.read_table(sample_book)["policy_id"].to_pylist()


def surveys(files):
    return [Survey(object(), (), tuple(groups)) for groups in files]


@given(
    st.lists(st.lists(st.integers(0, 300), max_size=5), min_size=1, max_size=6), st.integers(1, 400)
)
def test_partitions_hold_every_row_once_and_in_order(files, size):
    found = surveys(files)
    position = {id(survey.source): number for number, survey in enumerate(found)}
    rows = []
    for partition in partitions(found, size):
        assert partition.first_row == len(rows) and 0 < partition.rows <= size * 1.1
        for piece in partition.pieces:
            groups = files[position[id(piece.source)]]
            assert sum(groups[: piece.row_groups[0]]) + piece.skip == piece.start
            assert sum(groups[n] for n in piece.row_groups) >= piece.skip + piece.rows
            rows += [(position[id(piece.source)], piece.start + n) for n in range(piece.rows)]
    assert rows == [(file, n) for file, groups in enumerate(files) for n in range(sum(groups))]


@pytest.mark.parametrize("files", [[[10_000_000]], [[500]] * 4000, [[1_048_576] * 9 + [7]]])
@pytest.mark.parametrize("slots", [2, 7])
def test_any_layout_spreads_evenly(files, slots):
    found = surveys(files)
    sizes = [one.rows for one in partitions(found, default_rows(found, slots, 1))]
    loads = [sum(sizes[slot::slots]) for slot in range(slots)]
    assert max(loads) < 1.1 * min(loads)


def test_tables_agree_with_each_other(desk, sample_book):
    results = desk.run(
        **{**SAMPLE, "portfolio": str(sample_book), "rates": {"model": "flat", "rate": 0.05}}
    )
    policies, summary, flows = (
        results.policies,
        results.summary.set_index("product"),
        results.cashflows,
    )
    for name in (
        "count",
        "net_single_premium",
        "net_premium",
        "gross_premium",
        "reserve",
        "variance",
    ):
        np.testing.assert_allclose(
            summary[name], policies.groupby("product")[name].sum(), rtol=1e-12
        )
    assert results.total["reserve_floored"][0] == pytest.approx(
        policies["reserve"].clip(lower=0).sum(), rel=1e-12
    )
    for name in ("premiums", "benefits", "expenses"):
        discounted = (flows[name] * 1.05 ** (-flows["month"] / 12)).groupby(flows["product"]).sum()
        np.testing.assert_allclose(discounted, summary[f"pv_{name}"], rtol=1e-12)
    np.testing.assert_allclose(flows.query("month == 0")["in_force"], summary["count"], rtol=1e-13)


def test_cash_flows_of_one_policy_by_hand(desk):
    desk.write("q.csv", "age,q\n40,0.12\n41,0.24\n")
    row = policy(term=2, duration=0, premium=400.0, premium_frequency=2, count=2)
    flows = desk.run([row], mortality={"table": "q.csv"}).cashflows.set_index("month")
    assert list(flows.index) == list(range(25))
    assert list(flows["in_force"][[0, 6, 12, 18, 24]]) == pytest.approx(
        [2, 1.88, 1.76, 1.76 * 0.88, 1.76 * 0.76]
    )
    assert list(flows["premiums"][[0, 1, 6, 24]]) == pytest.approx([400, 0, 376, 0])
    assert flows["benefits"][lambda paid: paid > 0].to_dict() == pytest.approx({12: 240, 24: 1760})


def test_empty_group_keys_form_one_group_and_unused_columns_are_listed(desk):
    rows = [
        policy(n, branch=branch, agent="x")
        for n, branch in enumerate(["007", None, "", " ", "007"])
    ]
    results = desk.run(rows, "--partition-rows", 2, group_by=["branch"])
    assert results.summary.fillna({"branch": "-"})[["branch", "policies"]].values.tolist() == [
        ["007", 2],
        ["-", 3],
    ]
    assert results.manifest["unused_columns"] == ["agent"]
    assert "Columns not used: agent" in desk.printed.stdout


def test_no_groups(desk):
    results = desk.run([policy(1), policy(2)], "--partition-rows", 1, group_by=[])
    pd.testing.assert_frame_equal(results.summary, results.total)


def test_running_again_replaces_the_result_and_keeps_the_users_files(desk):
    desk.run([policy(n) for n in range(4)], "--partition-rows", 1, simulation={"trials": 5})
    desk.write("results/notes.txt", "signed")
    assert len(desk.run([policy()]).policies) == 1
    assert not (desk.output / "simulation.parquet").exists()
    assert (desk.output / "notes.txt").read_text() == "signed"
    assert sorted(path.name for path in desk.folder.iterdir()) == [
        "book.parquet",
        "job.toml",
        "results",
    ]
    before = snapshot(desk.output)
    desk.refusal([policy(sum_assured=...)])
    assert snapshot(desk.output) == before


@pytest.mark.parametrize("name", ["thesis.docx", "run.json", "policies/mine.parquet"])
def test_a_folder_that_lifeval_did_not_write_is_refused(desk, name):
    desk.write(f"results/{name}", "{}")
    assert "lifeval did not write it" in desk.refusal([policy()])


def test_output_may_not_overlap_the_portfolio(desk):
    desk.write("data/book.parquet", [policy()])
    assert "overlaps" in desk.refusal(portfolio="data", output="data/results")


def test_flags_override_the_job_and_paths_stay_literal(desk, monkeypatch):
    desk.write("else[1]/b*k.parquet", [policy(duration=..., issue_date=date(2020, 1, 1))])
    job = desk.job(valuation_date=date(2001, 1, 1))
    monkeypatch.chdir(desk.folder / "else[1]")
    for _ in range(2):
        printed = cli(
            "run",
            job,
            "--portfolio",
            "b*k.parquet",
            "--output",
            "o[ab]/{date}",
            "--valuation-date",
            "2026-06-30",
            "-q",
        )
    assert printed.stdout + printed.stderr == ""
    assert (
        Results(desk.folder / "else[1]/o[ab]/2026-06-30").manifest["job"]["valuation_date"]
        == "2026-06-30"
    )


def test_the_audit_trail(desk):
    table = desk.write("q.csv", "age,q\n" + "".join(f"{age},0.01\n" for age in range(100)))
    rows = [policy(count=2), policy("bad", term=1, sum_assured=50.0)]
    manifest = desk.run(
        rows, status=3, mortality={"table": "q.csv"}, rates={**CIR, "seed": 9}
    ).manifest
    for kind, path in (("portfolio", desk.folder / "book.parquet"), ("assumptions", table)):
        assert (
            manifest["inputs"][kind][0]["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
        )
    assert [manifest[f"sum_assured_{part}"] for part in ("read", "valued", "rejected")] == [
        2050,
        2000,
        50,
    ]
    assert manifest["seeds"]["rates"] == {"base": 9}
    assert manifest["job"]["rates"]["match_bond_prices"] is True
    assert manifest["versions"]["lifeval"] == lifeval.__version__
    assert {"survey", "resolve", "cluster", "value", "combine", "report", "total"} <= manifest[
        "timings"
    ].keys()
    assert "Valuing 2 rows" in desk.printed.stderr and "\x1b" not in desk.printed.stderr


@pytest.mark.parametrize(("most", "status"), [(0, 1), (1, 3), (0.2, 1), (0.25, 3)])
def test_max_rejected(desk, most, status):
    desk.run([policy()])
    before = snapshot(desk.output)
    cli(
        "run",
        desk.job([policy(1), policy(2), policy(3), policy(4, term=1)], max_rejected=most),
        status=status,
    )
    assert (snapshot(desk.output) == before) == (status == 1)


def test_too_many_groups_are_refused(desk):
    rows = pa.concat_tables([table_of([policy()])] * 30_000).set_column(
        0, "policy_id", pa.array(range(30_000))
    )
    assert "above the limit of 20,000" in desk.refusal(rows, group_by=["policy_id"])


@pytest.mark.parametrize(
    "ids",
    [
        [5, 6, 5, 7, 5, 6],
        ["long-policy-id-5", "6", "long-policy-id-5", "long-policy-id-7", "long-policy-id-5", "6"],
    ],
)
def test_repeated_ids_are_valued_and_reported(desk, ids):
    desk.write("book/a.parquet", [policy(one) for one in ids[:3]])
    desk.write("book/b.parquet", [policy(one) for one in ids[3:]])
    results = desk.run(None, "--partition-rows", 2, portfolio="book")
    assert list(results.policies["policy_id"]) == ids
    assert results.manifest["repeated_ids"] == {"rows": 3, "examples": sorted(map(str, ids[:2]))}
    assert "Repeated policy_id on 3 valued rows" in desk.printed.stderr


def test_python_functions(desk):
    rows = [policy(1), policy(2, product="term")]
    job = lifeval.load_job(desk.job(rows))
    result = lifeval.run(job)
    stored = Results(result.output)
    assert (result.rows_valued, result.total["reserve"]) == (2, stored.total["reserve"][0])
    frame = pd.DataFrame(rows).assign(notes=[{"any": 1}, "thing"])
    pd.testing.assert_frame_equal(lifeval.value(frame, job), stored.policies)
    pd.testing.assert_frame_equal(lifeval.value(frame.set_index("policy_id"), job), stored.policies)
    assert lifeval.value(table_of(rows), job).equals(pq.read_table(desk.output / "policies"))
    with pytest.raises(lifeval.RejectedRowsError, match="past its term") as caught:
        lifeval.value(frame.assign(term=[1, 10]), job)
    assert (list(caught.value.rejected["policy_id"]), list(caught.value.policies["policy_id"])) == (
        [1],
        [2],
    )
    with pytest.raises(lifeval.InputError, match="empty"):
        lifeval.value(frame[:0], job)


def test_a_terminal_gets_a_bar_in_place_of_log_lines(desk):
    screen, terminal = os.openpty()
    command, shown = [*LIFEVAL, "run", desk.job([policy()])], b""
    env = {"TERM": "xterm", "LANG": "C.UTF-8"}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, env=env) as process:
        os.close(terminal)
        with suppress(OSError):
            while block := os.read(screen, 4096):
                shown += block
    os.close(screen)
    assert process.returncode == 0 and "━" in shown.decode() and "Done 1" not in shown.decode()


def test_a_users_file_inside_a_results_own_folder_is_not_deleted(desk):
    desk.run([policy()])
    desk.write("results/sensitivities/mine.xlsx", "mine")
    assert "sensitivities/mine.xlsx, which lifeval did not write" in desk.refusal()


def test_every_part_has_plain_columns_and_the_same_types(desk):
    zoned = pa.timestamp("ms", "Asia/Jakarta")
    rows = table_of([policy(n, sum_assured=-1.0 if n > 1 else 1.0) for n in range(4)])
    rows = rows.append_column("seen", pa.array([0] * 4, zoned))
    desk.run(rows, partition_rows=2, group_by=["seen"], status=3)
    full, empty = map(pq.read_table, sorted((desk.output / "policies").iterdir()))
    assert full.schema == empty.schema
    assert full.schema.types[:4] == [pa.int64(), pa.string(), zoned, pa.float64()]
    assert (full["product"].to_pylist(), len(empty)) == (["endowment"] * 2, 0)
