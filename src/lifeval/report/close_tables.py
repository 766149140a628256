"""The disclosure tables of a close, for the terminal, the page and the workbook alike.

Each is made from the sums of the rows of groups.parquet: of one portfolio, or of all.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from lifeval.analysis.ifrs17.close import Close
from lifeval.report.tables import Cell, Column, Table
from lifeval.report.wording import label
from lifeval.results.close_schema import AMOUNT_COLUMNS, CASH_KINDS, OPENING, TABLES

Row = Mapping[str, Any]
Lines = dict[str, Sequence[float]]
TOTAL = "All portfolios"
LIMITS = (
    "lifeval calculates, and claims no compliance with IFRS 17 or PSAK 117. It departs from the "
    "standard here: reinsurance held mirrors the groups that it covers [61], neither future "
    "cessions [34] nor the reinsurer's default [63] is valued, and incurred claims have no risk "
    "adjustment or discounting [40(b)]."
)
_LEFT = "Reserve of policies that have left"
_CURVE_YEARS = 1, 2, 3, 5, 10, 20, 30


def summed(rows: Iterable[Row]) -> Counter[str]:
    """With what the new exchange rates add to each opening balance, as `exchange_NAME`."""
    sums: Counter[str] = Counter()
    for row in rows:
        moved = row["exchange_rate"] / row["opening_exchange_rate"] - 1
        sums.update({name: row[name] for name in AMOUNT_COLUMNS})
        sums.update({f"exchange_{name}": moved * row[f"opening_{name}"] for name in OPENING})
    return sums


def by_portfolio(close: Close, table: str = "groups") -> dict[str, list[Row]]:
    """The total first."""
    rows = close.tables[table].to_pylist()
    names = dict.fromkeys(close.tables["groups"]["portfolio"].to_pylist())
    return {TOTAL: rows} | {name: [r for r in rows if r["portfolio"] == name] for name in names}


def _of_model(rows: Iterable[Row], model: str) -> Counter[str]:
    return summed(row for row in rows if row["model"] == model)


def _table(title: str, headers: Sequence[str], lines: Lines, total: str) -> Table:
    """It gains the sum of each row and of each column."""
    rows = [[one + 0.0 for one in (*line, sum(line))] for line in lines.values()]
    columns = [Column("", "text"), *map(Column, [*headers, "Total"])]
    sums = [sum(column) for column in zip(*rows, strict=True)]
    named = [[name, *row] for name, row in zip(lines, rows, strict=True)]
    return Table(title, columns, named, sums, total_name=total)


def _across(title: str, parts: Mapping[str, Lines], total: str, note: str = "") -> Table:
    """The total and then a column for each portfolio, from their one-column lines."""
    rows: list[list[Any]]
    rows = [[line, *(own[line][0] + 0.0 for own in parts.values())] for line in parts[TOTAL]]
    rows = [row for row in rows if row[0] not in ("Retranslation", _LEFT) or any(row[1:])]
    sums = [sum(row[column] for row in rows) for column in range(1, len(parts) + 1)]
    return Table(
        title, [Column("", "text"), *map(Column, parts)], rows, sums, note, total_name=total
    )


def result(close: Close) -> Table:
    def lines(own: Counter[str]) -> Lines:
        return {
            "Insurance revenue": [own["revenue"]],
            "Insurance service expenses": [-own["service_expenses"]],
            _LEFT: [-_left_change(own)],
            "Reinsurance service result": [
                own["reinsurance_profit"] + own["reinsurance_finance_expenses"]
            ],
            "Insurance finance expenses": [-own["finance_expenses"]],
            "Reinsurance finance": [-own["reinsurance_finance_expenses"]],
        }

    parts = {name: lines(summed(rows)) for name, rows in by_portfolio(close).items()}
    note = "Income is positive. The return on investments is not here."
    return _across("Result [80]", parts, "Profit", note)


def outside_profit(close: Close) -> Table:
    def lines(own: Counter[str]) -> Lines:
        return {
            "Finance expenses in other comprehensive income": [-own["oci_expenses"]],
            "Retranslation": [own["exchange_reinsurance_asset"] - own["retranslation"]],
        }

    parts = {name: lines(summed(rows)) for name, rows in by_portfolio(close).items()}
    return _across("Outside that profit", parts, "Total")


def _left_change(own: Counter[str]) -> float:
    return own["left_reserve"] - own["opening_left_reserve"] - own["exchange_left_reserve"]


def csm_lines(own: Counter[str]) -> Lines:
    """`own` are the sums of groups under the general model."""
    return {
        "Opening": [own["opening_csm"]],
        "Retranslation": [own["exchange_csm"]],
        "New business": [own["new_csm"]],
        "Interest": [own["accretion"]],
        "Future service": [own["loss_change"] - own["future_service"]],
        "Released to revenue": [-own["csm_release"]],
    }


def csm(close: Close) -> Table:
    parts = {
        name: csm_lines(_of_model(rows, "general")) for name, rows in by_portfolio(close).items()
    }
    return _across("Contractual service margin", parts, "Closing")


def csm_waterfall(close: Close) -> list[tuple[str, float]]:
    own = _of_model(by_portfolio(close)[TOTAL], "general")
    lines = [(name, one) for name, (one,) in csm_lines(own).items() if one or name == "Opening"]
    return [*lines, ("Closing", own["csm"])]


def _incurred(own: Counter[str], when: str) -> float:
    return own[f"{when}_incurred_claims"] + own[f"{when}_left_reserve"]


def by_coverage(rows: Sequence[Row]) -> Table:
    own, expensed = summed(rows), _of_model(rows, "paa")["actual_acquisition"]
    incurred, invested = (
        own["actual_claims"] + own["actual_expenses"],
        own["actual_investment_components"],
    )
    finance = own["finance_expenses"] + own["oci_expenses"]
    lines: Lines = {}
    for name, when in (("Opening", "opening"), ("Retranslation", "exchange")):
        loss = own[f"{when}_loss_component"]
        lines[name] = own[f"{when}_liability"] - loss, loss, _incurred(own, when)
    lines |= {
        "Insurance revenue": (-own["revenue"], 0, 0),
        "Incurred claims and expenses": (0, -own["loss_release"], incurred + expensed),
        "Amortisation of acquisition": (own["amortisation"], 0, 0),
        "Losses and their reversal": (0, own["new_loss"] + own["loss_change"], 0),
        "Investment components": (-invested, 0, invested),
        "Finance expenses": (finance - own["loss_growth"], own["loss_growth"], 0),
        "Policies that have left": (0, 0, _left_change(own)),
        "Premiums received": (own["actual_premiums"], 0, 0),
        "Acquisition paid": (expensed - own["actual_acquisition"], 0, -expensed),
        "Claims and expenses paid": (0, 0, -own["claims_paid"] - own["actual_expenses"] - invested),
    }
    headers = "Remaining coverage", "Loss component", "Incurred claims"
    return _table(
        "Opening to closing, by coverage and claims [100, 103]", headers, lines, "Closing"
    )


def _cash(own: Counter[str]) -> float:
    paid = "claims_paid", "actual_expenses", "actual_acquisition", "actual_investment_components"
    return own["actual_premiums"] - sum(own[name] for name in paid)


def by_component(rows: Sequence[Row]) -> Table:
    own, paa = _of_model(rows, "general"), _of_model(rows, "paa")
    experience = sum(
        own[f"actual_{kind}"] - own[f"expected_{kind}"] for kind in ("claims", "expenses")
    )
    new = own["new_acquisition"] + own["new_outflows"] - own["new_premiums"]
    finance = own["finance_expenses"] + own["oci_expenses"]
    lines: Lines = {
        name: (
            own[f"{when}_pv"] + _incurred(own, when),
            own[f"{when}_risk_adjustment"],
            own[f"{when}_csm"],
            paa[f"{when}_liability"] + _incurred(paa, when),
        )
        for name, when in (("Opening", "opening"), ("Retranslation", "exchange"))
    }
    changes = own["future_service"] - own["risk_change"], own["risk_change"]
    lines |= {
        "Service in the period": (
            experience,
            -own["risk_release"],
            -own["csm_release"],
            -paa["profit"],
        ),
        "New business": (new, own["new_risk"], own["new_csm"], 0),
        "Changes in future service": (*changes, own["loss_change"] - own["future_service"], 0),
        "Finance expenses": (finance - own["accretion"], 0, own["accretion"], 0),
        "Policies that have left": (_left_change(own), 0, 0, _left_change(paa)),
        "Cash flows": (_cash(own), 0, 0, _cash(paa)),
    }
    headers = "Present value", "Risk adjustment", "CSM", "Premium allocation"
    return _table("Opening to closing, by component [101, 104]", headers, lines, "Closing")


def reinsurance(close: Close) -> Table:
    def lines(own: Counter[str]) -> Lines:
        return {
            "Opening asset": [own["opening_reinsurance_asset"]],
            "Retranslation": [own["exchange_reinsurance_asset"]],
            "Service result": [own["reinsurance_profit"] + own["reinsurance_finance_expenses"]],
            "Finance": [-own["reinsurance_finance_expenses"]],
            "Premiums paid": [own["actual_reinsurance_premiums"]],
            "Recoveries received": [-own["actual_recoveries"]],
        }

    parts = {name: lines(summed(rows)) for name, rows in by_portfolio(close).items()}
    return _across("Reinsurance held", parts, "Closing asset", LIMITS)


def position(close: Close) -> Table:
    """A portfolio is an asset or a liability as a whole."""
    carried = []
    for name, rows in list(by_portfolio(close).items())[1:]:
        own = summed(rows)
        opening = (
            own["opening_liability"] + _incurred(own, "opening"),
            -own["opening_reinsurance_asset"],
        )
        closing = (
            own["liability"] + own["incurred_claims"] + own["left_reserve"],
            -own["reinsurance_asset"],
        )
        carried.append((name, opening, closing))
    lines: list[list[Any]] = [
        [
            f"{what} that are {side}: {name}",
            *(max(sign * one[part], 0) * sign + 0.0 for one in dates),
        ]
        for part, what in enumerate(("Insurance contracts", "Reinsurance contracts held"))
        for side, sign in (("liabilities", 1), ("assets", -1))
        for name, *dates in carried
        if any(sign * one[part] > 0 for one in dates)
    ]
    total = [sum(line[column] for line in lines) for column in (1, 2)]
    columns = [Column("", "text"), Column("Opening"), Column("Closing")]
    note = "Liabilities are positive, and assets negative."
    return Table(
        "Assets and liabilities [78]", columns, lines, total, note, total_name="Net liability"
    )


def revenue(close: Close) -> Table:
    def lines(own: Counter[str], paa: Counter[str]) -> Lines:
        return {
            "Expected claims and expenses": [own["expected_claims"] + own["expected_expenses"]],
            "Risk adjustment released": [own["risk_release"]],
            "Allocated to the loss component": [-own["loss_release"]],
            "CSM released": [own["csm_release"]],
            "Recovery of acquisition": [own["amortisation"]],
            "Under premium allocation": [paa["revenue"]],
        }

    parts = {
        n: lines(_of_model(rows, "general"), _of_model(rows, "paa"))
        for n, rows in by_portfolio(close).items()
    }
    return _across("Parts of revenue [106]", parts, "Insurance revenue")


def new_business(rows: Sequence[Row]) -> Table:
    sides = [
        summed(row for row in rows if (row["new_loss"] > 0) == onerous) for onerous in (False, True)
    ]
    parts = {
        "Acquisition": ("new_acquisition", 1),
        "Claims and other outflows": ("new_outflows", 1),
        "Premiums": ("new_premiums", -1),
        "Risk adjustment": ("new_risk", 1),
        "CSM": ("new_csm", 1),
    }
    lines: Lines = {
        line: [sign * own[name] for own in sides] for line, (name, sign) in parts.items()
    }
    return _table("New business [107]", ("Not onerous", "Onerous"), lines, "Loss")


def run_off(close: Close) -> Table:
    years = range(1, max(close.tables["run_off"]["year"].to_pylist(), default=1) + 1)
    parts: dict[str, Lines] = {
        name: {f"Year {y}": [sum(r["csm_release"] for r in rows if r["year"] == y)] for y in years}
        for name, rows in by_portfolio(close, "run_off").items()
    }
    note = "The closing CSM, spread by the units of cover. Its future interest is not here."
    return _across("When the CSM will be released [109]", parts, "Closing CSM", note)


def against_expected(rows: Sequence[Row]) -> Table:
    own = summed(rows)
    pairs = ((label(kind), own[f"actual_{kind}"], own[f"expected_{kind}"]) for kind in CASH_KINDS)
    lines = [
        [name, actual, expected, actual - expected, actual / expected if expected else None]
        for name, actual, expected in pairs
    ]
    columns = [Column("", "text"), *map(Column, ("Actual", "Expected", "Difference"))]
    return Table("Actual against expected", [*columns, Column("Actual / expected", "rate")], lines)


def reconciliation(close: Close) -> Table:
    sides, groups = close.manifest["reconciliation"].values(), by_portfolio(close)
    total, dates = summed(groups.pop(TOTAL)), ("opening_", "")
    lines: list[list[Any]] = [
        [f"Portfolio {name}", *(summed(rows)[f"{when}pv"] for when in dates)]
        for name, rows in groups.items()
    ]
    lines.append(["Policies that have left", *(total[f"{when}left_reserve"] for when in dates)])
    for name in dict.fromkeys(name for side in sides for name in side["not_measured"]):
        lines.append(
            [f"Not measured: {name}", *(side["not_measured"].get(name, 0.0) for side in sides)]
        )
    stored = [side["reserve"] for side in sides]
    gaps = [
        reserve - sum(line[column] for line in lines) for column, reserve in enumerate(stored, 1)
    ]
    columns = [Column("", "text"), Column("Opening"), Column("Closing")]
    return Table(
        "Reconciliation to the runs",
        columns,
        [*lines, ["Difference", *gaps]],
        stored,
        total_name="The run's reserve",
    )


def group_label(row: Row) -> str:
    return "/".join(
        str(row[key]) for key in ("portfolio", "cohort", "profitability", "currency") if row[key]
    )


def curves(close: Close) -> Table:
    def spot(factors: Sequence[float], year: int) -> float | None:
        return factors[12 * year] ** (-1 / year) - 1 if 12 * year < len(factors) else None

    rows = [
        [group_label(row), row["start"], *(spot(row["factors"], year) for year in _CURVE_YEARS)]
        for row in close.tables["curves"].to_pylist()
    ]
    columns = [
        Column("Group", "text"),
        Column("From", "text"),
        *(Column(f"Year {year}", "rate") for year in _CURVE_YEARS),
    ]
    return Table("Locked-in curves", columns, rows, note="Annual effective spot rates.")


def every_step(row: Row) -> Table:
    """Of one group."""

    def lines() -> Iterator[list[Any]]:
        for name, meaning in TABLES["groups"].items():
            if name in AMOUNT_COLUMNS and (row[name] or meaning.startswith("Step")):
                yield [name, row[name], meaning]
            elif name == "share_released" or (name.endswith("_rate") and row["exchange_rate"] != 1):
                yield [name, Cell(row[name], "number"), meaning]

    columns = [Column("", "text"), Column("Amount"), Column("", "text")]
    return Table(f"Group {group_label(row)}, {row['policies']:,} policies", columns, list(lines()))
