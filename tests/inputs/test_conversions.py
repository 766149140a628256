"""Tables in [columns], units in cells, and the issue year."""

from datetime import date

import pytest
from support import cli_json, policy


def same_reserves(desk, rows, plain, **keys):
    got = desk.run(rows, **keys)
    assert got.warnings == ""
    reserves = list(got.policies["reserve"])
    assert reserves == pytest.approx(list(desk.run(plain).policies["reserve"]), rel=1e-13)


def test_scale_and_offset(desk):
    rating = {"column": "EXTRA", "scale": 0.01, "offset": 1.0}
    years = {"column": "TENOR", "scale": 1 / 12}
    same_reserves(
        desk,
        [policy(n, term=..., EXTRA=extra, TENOR=120) for n, extra in enumerate([0, 150])],
        [policy(n, mortality_multiplier=factor) for n, factor in enumerate([1.0, 2.5])],
        columns={"mortality_multiplier": rating, "term": years},
    )


def test_the_advised_scale_keeps_the_offset(desk):
    columns = {"mortality_multiplier": {"column": "EM (%)", "offset": 1.0}}
    said = desk.run([policy(**{"EM (%)": 5})], columns=columns).warnings
    assert '{ column = "EM (%)", scale = 0.01, offset = 1.0 }' in said


def test_values_and_other_values_are_empty(desk):
    ways = {"column": "MODE", "values": {"B": 12, "k": "quarterly"}}
    same_reserves(
        desk,
        [policy(n, MODE=mode) for n, mode in enumerate(["b", "K", "?"])],
        [policy(n, premium_frequency=times) for n, times in enumerate([12, 4, 2])],
        columns={"premium_frequency": ways},
        defaults={"premium_frequency": 2},
    )


@pytest.mark.parametrize("column", ["term", "term_months"])
def test_cells_carry_their_unit(desk, column):
    cells = {"48 Bulan": 48, "10 Tahun": 120, "5 years": 60, "4 thn 6 bln": 54}
    same_reserves(
        desk,
        [policy(n, **{"term": ..., column: cell}) for n, cell in enumerate(cells)],
        [policy(n, term=..., term_months=months) for n, months in enumerate(cells.values())],
    )


@pytest.mark.parametrize(
    ("entry", "said"),
    [
        ({"sex": {"column": "x", "scale": 2.0}}, "not an amount or a period"),
        ({"term": {"column": "x", "scale": 2.0, "values": {"a": 1}}}, "values"),
    ],
)
def test_a_table_that_cannot_apply(desk, entry, said):
    assert said in desk.refusal([policy(x=1)], columns=entry)


@pytest.mark.parametrize(("own", "years"), [({}, [2020, 2021]), ({"issue_year": 1999}, [1999])])
def test_issue_year(desk, own, years):
    days = date(2020, 12, 31), date(2021, 1, 1), date(2021, 6, 1)
    rows = [policy(n, duration=..., issue_date=day, **own) for n, day in enumerate(days)]
    results = desk.run(rows, valuation_date=date(2026, 12, 31), group_by=["issue_year"])
    assert list(results.summary["issue_year"]) == years and results.warnings == ""


def test_check_lists_every_unknown_plan_code(desk):
    rows = [policy(f"{n}-{m}", product=f"X{n}") for n in range(60) for m in range(1 + n % 2)]
    found = cli_json("check", desk.job(rows), status=3)
    assert found["unknown_products"] == {f"X{n}": 1 + n % 2 for n in range(60)}


def test_the_largest_policies_whatever_the_partitions(desk):
    rows = [policy(n, sum_assured=1000.0 + 37 * n % 101) for n in range(60)]
    results = desk.run(rows, partition_rows=7)
    largest = results.policies.nlargest(10, "reserve")["policy_id"].astype(str)
    assert [row["policy_id"] for row in results.manifest["largest_policies"]] == list(largest)
    assert "Largest policies" in (desk.output / "report.html").read_text()


@pytest.mark.parametrize("entry", [{}, {"scale": 0.01}])
def test_an_extra_needs_its_offset(desk, entry):
    header = "Ekstra Mortalita (%)"
    columns = {"mortality_multiplier": {"column": header, **entry}}
    said = desk.run([policy(**{header: 25})], columns=columns).warnings
    assert f'{{ column = "{header}", scale = 0.01, offset = 1.0 }} in [columns]' in said
