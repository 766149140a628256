"""What a close needs of its two results, their products and its opening."""

import datetime
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence

from lifeval.analysis.ifrs17.flows import Sums
from lifeval.analysis.ifrs17.groups import GroupClose
from lifeval.analysis.ifrs17.sets import Set
from lifeval.analysis.pairing.launch import Pair, is_month_end
from lifeval.contracts.schedules import NOTHING
from lifeval.errors import InputError, counted, listing
from lifeval.job.ifrs17 import Ifrs17
from lifeval.storage.places import Place
from lifeval.warning_codes import coded_warning


def require_results(pair: Pair) -> tuple[Ifrs17, datetime.date]:
    """Gives the settings and the opening date."""
    for folder, manifest, job in zip(pair.folders, pair.manifests, pair.jobs, strict=True):
        date, rejected = job.valuation_date, manifest["rows_rejected"]
        for wrong, fault in (
            (
                date is None or not is_month_end(date),
                f"is not at a month end ({date}). Set valuation_date",
            ),
            (job.time_in_force != "daily", 'is in whole months. Set time_in_force = "daily"'),
            (
                job.reserve.method != "gross_premium",
                "is no gross premium reserve. Remove [reserve]",
            ),
            (rejected, f"rejected {counted(rejected, 'row')}. Correct or exclude each one"),
        ):
            if wrong:
                raise InputError(f"{folder} {fault}, and run it again before the close.")
    settings, start = pair.jobs[1].ifrs17, pair.jobs[0].valuation_date
    assert start is not None
    if not pair.months:
        raise InputError(f"Both results are at {start}. Name those at a period's start and end.")
    if settings is None:
        raise InputError(f"The job of {pair.folders[1]} has no [ifrs17]. Add it, and run again.")
    return settings, start


def require_portfolios(
    pair: Pair, settings: Ifrs17, valued: Sequence[Collection[str]], first: bool
) -> None:
    """`valued` has each side's products with rows."""
    for folder, job, products in zip(pair.folders, pair.jobs, valued, strict=True):
        for name in products:
            portfolio = settings.portfolio_of.get(name)
            if portfolio is None and not job.products[name].responds:
                raise InputError(
                    f"{folder} has policies of '{name}', which is in no portfolio. Add it to "
                    f"[ifrs17.portfolios], and run {pair.folders[1]} again."
                )
            if portfolio is not None and job.products[name].responds:
                raise InputError(
                    f"In {folder}, '{name}' follows the rates, so it cannot be measured."
                )
            basis = portfolio and settings.portfolios[portfolio].risk_adjustment.basis
            if first and basis and basis not in job.basis_names:
                raise InputError(
                    f"{folder} has no sensitivity '{basis}', which the opening risk adjustment of "
                    f"'{portfolio}' needs. Add it, and run again."
                )


def require_sets(sums: Sums, opening: Place) -> None:
    lacking = {
        key.owner for key in sums.flows if key.role.startswith("old") and isinstance(key.owner, Set)
    }
    if lacking:
        raise InputError(
            f"{opening} lacks {counted(len(lacking), 'set')} that OLD has policies of: "
            f"{listing(sorted(lacking), 10)}. Give each a row, with its currency if it has one."
        )


def require_groups(groups: Iterable[GroupClose], opening: Place) -> None:
    units: Counter[str] = Counter()
    for one in groups:
        gross, stored = one.gross, one.opening["pv"]
        size = abs(gross.old.start.premiums) + abs(gross.old.start.net_outflow) + abs(stored)
        if not one.first and abs(gross.opening_reserve - stored) > 1e-9 * size:
            raise InputError(
                f"{opening} closed the group {one.group} with a reserve of {stored:,.2f}, but OLD "
                f"gives {gross.opening_reserve:,.2f}. Name the result that it closed on as OLD."
            )
        if one.portfolio.model != "paa" and (any(gross.remaining) or any(gross.closing)):
            units.update({one.group.portfolio: gross.start.units + gross.closing.units})
    for portfolio in (name for name, total in units.items() if not total):
        raise InputError(
            f"The units of cover of '{portfolio}' are always nil, so its CSM would all be earned "
            "at once. Give it other units in [ifrs17.portfolios]."
        )


def investment_warnings(pair: Pair, settings: Ifrs17, valued: Collection[str]) -> Iterator[str]:
    names = [
        contract.name
        for contract in pair.bases[1][0].contracts
        if contract.name in valued and contract.name in settings.portfolio_of
        if pair.jobs[1].products[contract.name].investment is None
        if contract.refunds
        or contract.maturity_benefit
        or any(c.benefit != NOTHING for c in contract.causes[1:])
    ]
    if names:
        yield coded_warning(
            "no_investment_component",
            f"What {listing(names)} pay on surrender, as a refund or at maturity counts as claims, "
            "and so as revenue. If it is paid in any case, give the product investment.",
        )
