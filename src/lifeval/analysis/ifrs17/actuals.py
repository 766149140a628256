"""The period's actual cash flows, and sharing them among the groups."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from lifeval.analysis.ifrs17.opening import currency_codes
from lifeval.analysis.ifrs17.sets import PROFITABILITIES, Group
from lifeval.analysis.ifrs17.tables import UserTable
from lifeval.errors import InputError, listing
from lifeval.formats.options import ReadOptions
from lifeval.job.models import Job
from lifeval.results.close_schema import CASH_KINDS
from lifeval.storage.places import Place
from lifeval.warning_codes import coded_warning

Figures = Mapping[Group, Mapping[str, float]]
# A portfolio's actuals may be so many times those expected, or as many times less. Claims and
# surrenders are few and lumpy, so they may also be nothing.
_STEADY, _LUMPY = 3, 30
_KINDS = *CASH_KINDS, "claims_paid"


@dataclass(frozen=True)
class _Row:
    """`keys` are as in `Group`, with None for any. A row with no currency is in the job's."""

    keys: tuple[str | int | None, ...]
    amounts: dict[str, float]

    def covers(self, group: Group) -> bool:
        return all(key in (None, own) for key, own in zip(self.keys, group, strict=True))


class Actuals:
    def __init__(self, place: Place, options: ReadOptions, job: Job) -> None:
        assert job.ifrs17 is not None
        self.table = table = UserTable(
            place, options, ["portfolio"], ("cohort", "profitability", "currency", *_KINDS)
        )
        if table.columns.keys().isdisjoint(_KINDS):
            raise InputError(
                f"{place} has no amounts. Give it columns such as {listing(CASH_KINDS)}."
            )
        keys = zip(
            table.choices("portfolio", job.ifrs17.portfolios.keys()),
            table.years("cohort", optional=True),
            table.choices("profitability", PROFITABILITIES, optional=True),
            table.choices("currency", currency_codes(job), optional=True),
            strict=True,
        )
        amounts = {kind: table.numbers(kind, optional=True) for kind in _KINDS}
        self.rows = [
            _Row(
                own,
                {kind: cells[row] for kind, cells in amounts.items() if not np.isnan(cells[row])},
            )
            for row, own in enumerate(keys)
        ]

    def shared(
        self, expected: Figures, rates: Mapping[str, float]
    ) -> dict[Group, dict[str, float]]:
        """What was given for each group, in its own currency. A row is shared in proportion to the
        size of what was expected; if that is nil, to the units, and then equally. Claims are paid
        in proportion to those `unpaid` at the opening and incurred since."""
        given: dict[Group, dict[str, float]] = {group: {} for group in expected}

        def due(group: Group, kind: str) -> float:
            own = expected[group]
            return _owed(own, given[group]) if kind == "claims_paid" else own[kind]

        for kind, (number, row) in product(_KINDS, enumerate(self.rows)):
            groups, amount = list(filter(row.covers, expected)), row.amounts.get(kind)
            if not groups and amount:
                keys = " / ".join(str(key) for key in row.keys if key is not None)
                fix = "Correct its cohort, profitability or currency, which choose among the groups"
                self.table.refuse(number, "portfolio", f"has no group {keys} in this close. {fix}")
            if groups and amount is not None:
                if any(kind in given[group] for group in groups):
                    self.table.refuse(
                        number, kind, "is for a group that an earlier row covers. Keep one"
                    )
                exchange = np.array([rates[group.currency] for group in groups])
                sizes = (
                    np.abs([due(group, name) for group in groups]) * exchange
                    for name in (kind, "units")
                )
                weights = next((one for one in sizes if one.any()), np.ones(len(groups)))
                parts = amount * weights / weights.sum() / (exchange if row.keys[-1] is None else 1)
                for group, part in zip(groups, parts.tolist(), strict=True):
                    given[group][kind] = part
        return given

    def warnings(
        self, expected: Figures, given: Figures, rates: Mapping[str, float]
    ) -> Iterator[str]:
        place = self.table.grid.place
        yield from self.table.grid.warnings
        for kind in CASH_KINDS:
            lacking = (
                group for group in expected if expected[group][kind] and kind not in given[group]
            )
            if names := dict.fromkeys(group.portfolio for group in lacking):
                text = (
                    f"{place} has no {kind} for {listing(names)}, so they were taken as expected."
                )
                yield coded_warning("actuals_missing", f"{text} Give them, if only as 0.")
            for portfolio in dict.fromkeys(group.portfolio for group in expected):
                groups = [
                    one for one in expected if one.portfolio == portfolio and kind in given[one]
                ]
                actual, usual = (
                    sum(side[group][kind] * rates[group.currency] for group in groups)
                    for side in (given, expected)
                )
                ceded = kind in ("reinsurance_premiums", "recoveries")
                no_treaty = ceded and not any(expected[group]["ceded"] for group in groups)
                if _is_far(kind, actual / usual) if usual else actual and no_treaty:
                    yield coded_warning(
                        "actuals_far",
                        f"{place}: the {kind} of '{portfolio}' are {actual:,.0f}, and {usual:,.0f} "
                        "were expected. Unless that is so, check their unit, sign, row and period.",
                    )
        yield from self._unpaid_warnings(expected, given)

    def _unpaid_warnings(self, expected: Figures, given: Figures) -> Iterator[str]:
        place = self.table.grid.place
        for group, own in expected.items():
            owed = _owed(own, given[group])
            if (paid := given[group].get("claims_paid")) is None:
                if abs(own["unpaid"]) > 1e-6:
                    text = (
                        f"{place} has no claims_paid for '{group.portfolio}', so its unpaid claims"
                    )
                    yield coded_warning("actuals_missing", f"{text} stay as they were. Give it.")
            elif paid - owed > 1e-9 * abs(paid):
                text = f"{place}: '{group.portfolio}' has paid more claims than it has incurred."
                yield coded_warning("actuals_far", f"{text} Check claims and claims_paid.")


def _owed(expected: Mapping[str, float], given: Mapping[str, float]) -> float:
    """A group's claims that were unpaid at the opening, and those incurred since."""
    return expected["unpaid"] + given.get("claims", expected["claims"])


def _is_far(kind: str, ratio: float) -> bool:
    if kind in ("claims", "recoveries", "investment_components"):
        return ratio != 0 and not 1 / _LUMPY <= ratio <= _LUMPY
    most = _STEADY if kind == "premiums" else _LUMPY
    return not 1 / most <= ratio <= most
