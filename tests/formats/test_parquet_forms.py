"""Parquet as other tools write it."""

from datetime import UTC, date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import cli_json, policy, program, table_of

KEYS = {"valuation_date": date(2026, 12, 31)}
ISSUED = [date(2020, 12, 31), date(2021, 7, 1)]
ROWS = [
    policy(f"00{n}", duration=..., issue_date=day, sum_assured=1000.25, mortality_multiplier=1.1)
    for n, day in enumerate(ISSUED)
]


def midnights(zone, hour=0):
    return [datetime(day.year, day.month, day.day, hour, tzinfo=zone) for day in ISSUED]


def assert_clean(desk, results):
    pd.testing.assert_frame_equal(results.policies, desk.value(ROWS, **KEYS), check_exact=True)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("sum_assured", pa.array([Decimal("1000.25")] * 2, pa.decimal128(20, 2))),
        ("sum_assured", pa.array(["Rp 1.000,25"] * 2)),
        ("mortality_multiplier", pa.array([1.1] * 2, pa.float32())),
        ("product", pa.array(["endowment"] * 2).dictionary_encode()),
        ("product", pa.array([b"endowment"] * 2)),
        ("policy_id", pa.array(["000", "001"], pa.large_string())),
        ("policy_id", pa.array(["000", "001"], pa.string_view())),
        ("policy_id", pa.array(["000", "001"]).dictionary_encode()),
        ("term", pa.array([10, 10], pa.uint8())),
        ("term", pa.array([10, 10], pa.uint64())),
        ("issue_age", pa.array([40.0, 40.0])),
        ("issue_age", pa.array([Decimal(40)] * 2)),
        ("premium", pa.nulls(2)),
        ("premium_term", pa.nulls(2, pa.string())),
        ("birth_date", pa.nulls(2)),
        ("issue_date", pa.array(ISSUED, pa.date64())),
        ("issue_date", pa.array(midnights(None, 23), pa.timestamp("ns"))),
        ("issue_date", pa.array(midnights(UTC))),
        ("issue_date", pa.array(midnights(ZoneInfo("Asia/Jakarta")))),
        ("issue_date", pa.array([20201231, 20210701])),
        ("issue_date", pa.array([44196.0, 44378.5])),
        ("issue_date", pa.array(["31/12/2020", "01/07/2021"])),
    ],
    ids=lambda value: str(getattr(value, "type", value)),
)
def test_column_types(desk, name, column):
    if column.type == pa.string_view() and pa.__version__.startswith("17."):
        pytest.skip("pyarrow 17 cannot write this type")
    table = table_of(ROWS)
    table = table.drop_columns([name] * (name in table.column_names)).append_column(name, column)
    assert_clean(desk, desk.run(table, **KEYS))


def test_int96_dates_do_not_wrap(desk):
    table = table_of([*ROWS, ROWS[0]])
    stamps = pa.array([*midnights(None), datetime(9999, 12, 31)], pa.timestamp("us"))
    table = table.set_column(table.column_names.index("issue_date"), "issue_date", stamps)
    pq.write_table(
        table,
        desk.folder / "book.parquet",
        use_deprecated_int96_timestamps=True,
        store_schema=False,
    )
    results = desk.run(status=3, **KEYS)
    assert_clean(desk, results)
    assert "after the valuation date" in results.rejected["reason"][0]


def test_local_midnights_stored_as_utc(desk):
    rows = [
        {**row, "issue_date": day.astimezone(UTC)}
        for row, day in zip(ROWS, midnights(ZoneInfo("Asia/Jakarta")), strict=True)
    ]
    assert 'timezone = "Asia/Jakarta"' in desk.run(rows, **KEYS).warnings
    assert_clean(desk, desk.run(rows, format={"timezone": "Asia/Jakarta"}, **KEYS))


@pytest.mark.parametrize(
    "portfolio",
    [
        "book",
        "book/**/*.parquet",
        "book/branch=*",
        ["book/branch=007", "book/*Fb/*/part-0"],
    ],
)
def test_hive_folders_globs_and_lists(desk, portfolio):
    stored = [{key: value for key, value in row.items() if key != "product"} for row in ROWS]
    desk.write("book/branch=007/product=endowment/part-0.parquet", stored[:1])
    desk.write(
        "book/branch=a%2Fb/product=endowment/part-0" + ".parquet" * ("*." in portfolio), stored[1:]
    )
    for litter in (
        "_SUCCESS",
        "branch=007/.part-0.parquet.crc",
        "_drafts/0/part.parquet",
        "branch=007/x.crc",
    ):
        desk.write(f"book/{litter}", b"")
    results = desk.run(portfolio=portfolio, group_by=["branch"], **KEYS)
    assert list(results.policies["branch"]) == ["007", "a/b"]
    assert list(results.policies["reserve"]) == list(desk.value(ROWS, **KEYS)["reserve"])


def test_files_that_differ_in_order_type_and_presence(desk):
    desk.write("book/a.parquet", [policy(7, premium=None, branch=None)])
    desk.write(
        "book/b.parquet",
        [dict(reversed(policy("x", term=10.0, premium=50, count=2, branch=5).items()))],
    )
    desk.write(
        "book/c.csv",
        "Policy ID;Product;Sex;Issue Age;Term;Duration;Sum Assured;Branch\n"
        "08;endowment;M;40;10;3;1000;5\n",
    )
    desk.write("book/README.md", "notes")
    results = desk.run(portfolio="book", group_by=["branch"])
    clean = [policy("7"), policy("x", premium=50.0, count=2, branch="5"), policy("08", branch="5")]
    pd.testing.assert_frame_equal(results.policies, desk.value(clean, group_by=["branch"]))
    assert (
        "Column 'count' was read as empty" in results.warnings and "README.md" in results.warnings
    )


@pytest.mark.parametrize(
    "ids",
    [
        pa.array([2**63 - 1, None, 2**53 + 1]),
        pa.array([2**64 - 1, None, 1], pa.uint64()),
        pa.array([" a ", None, "007"]),
        pa.array([Decimal(10**25), None, Decimal(3)]),
    ],
)
def test_ids_come_back_as_they_came(desk, ids):
    desk.run(table_of([policy()] * 3).set_column(0, "policy_id", ids), status=3)
    assert (
        pq.read_table(desk.output / "policies")["policy_id"]
        .combine_chunks()
        .equals(ids.drop_null())
    )


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 11, 2, name="policy_id"),
        pd.Index(["c", "a", "b"], name="Policy ID"),
        pd.Index(["c", "a", "b"]),
    ],
)
def test_ids_in_a_pandas_index(desk, index):
    pd.DataFrame([policy()] * 3, index=index).drop(columns="policy_id").to_parquet(
        desk.folder / "book.parquet"
    )
    assert list(desk.run(None, "--partition-rows", 2).policies["policy_id"]) == list(index)


def test_a_delta_table_is_refused(desk):
    desk.write("book/part.parquet", [policy()])
    desk.write("book/_delta_log/0.json", "{}")
    assert "replaced rows" in desk.refusal(portfolio="book")


@pytest.mark.parametrize("damage", ["empty", "cut", "pages"])
def test_a_damaged_file_fails_the_run_and_is_named(desk, damage):
    desk.write("book/a.parquet", [policy(n) for n in range(500)])
    data = desk.write("book/b.parquet", [policy(n) for n in range(500)]).read_bytes()
    desk.write(
        "book/b.parquet",
        {"empty": b"", "cut": data[:-20], "pages": data[:4] + b"\xff" * 900 + data[904:]}[damage],
    )
    assert "b.parquet is truncated, damaged" in desk.refusal(portfolio="book")


# pyarrow 17 has no such type.
UUID = "ffffffff-ffff-ffff-ffff-ffffffffffff"


@pytest.mark.parametrize(
    ("column", "typed"),
    [
        *(
            [(pa.array([b"\xff" * 16, b"\xfe" * 16], pa.uuid()), UUID)]
            if hasattr(pa, "uuid")
            else []
        ),
        (pa.array([b"\xff" * 2, b"\xfe" * 2], pa.binary(2)), "ffff"),
        (pa.array([b"\xff", b"ok"]), "ff"),
        (pa.array([Decimal(7), Decimal(70)], pa.decimal128(38, 10)), "7"),
        (pa.array([1.5, 2]).cast(pa.float32()), "1.5"),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_odd_ids_and_group_keys_serve_every_command(desk, column, typed):
    table = (
        table_of([policy()] * 2).set_column(0, "policy_id", column).append_column("branch", column)
    )
    assert len(desk.run(table, group_by=["branch"]).summary) == 2
    assert cli_json("explain", desk.folder / "job.toml", typed)["row"] == 1
    assert cli_json("compare", desk.output, desk.output)["policies"]["continuing"] == 2


def test_codes_and_dates_held_as_decimals(desk):
    scale = Decimal("1.0000000000")
    rows = [
        {**row, "product": scale, "issue_date": int(f"{row['issue_date']:%Y%m%d}") * scale}
        for row in ROWS
    ]
    assert_clean(desk, desk.run(rows, plans={"1": "endowment"}, **KEYS))


def test_pandas_periods_are_not_read_as_numbers(desk):
    pd.DataFrame(ROWS).assign(issue_date=pd.Period("2021-12-01")).to_parquet(
        desk.folder / "book.parquet"
    )
    assert "pandas.period" in program("run", desk.job(**KEYS), status=2).stderr
