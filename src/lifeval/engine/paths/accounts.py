"""An account within the walk: amounts of each lane that are set anew every month.

Every amount includes the holding's lives. That changes nothing, as the month's rules scale.
"""

from typing import NamedTuple

import numpy as np

from lifeval.arrays import Flags, Floats, Ints
from lifeval.contracts import accounts
from lifeval.contracts.payments import Description
from lifeval.engine.compiling import helper
from lifeval.engine.paths.arrays import ACCOUNT_AMOUNTS, LANES, aligned, amount_names
from lifeval.engine.paths.chances import Chances

_charges_due = helper(accounts.charges_due)
_beyond_on_death = helper(accounts.beyond_on_death)
_beyond_at_maturity = helper(accounts.beyond_at_maturity)


class Account(NamedTuple):
    """`rows` has the place of each of ACCOUNT_AMOUNTS, and `growth` is G: months × lanes. Exits
    take the account `at_month_end`, or else what is invested at its start. `goes_on` is 0 in a lane
    whose policy ends this month for want of money, and 1 elsewhere."""

    fund: int
    paid_in: Floats
    charged: Flags
    fee: Floats
    rate: Floats
    admin: float
    pays_greater: bool
    guarantee: float
    lapses_when_empty: bool
    at_month_end: bool
    is_ceded: bool
    rows: Ints
    growth: Floats
    goes_on: Floats


def account_of(description: Description) -> Account | None:
    """With no `growth` yet."""
    if (terms := description.account) is None:
        return None
    return Account(
        terms.fund,
        np.ascontiguousarray(terms.paid_in),
        np.ascontiguousarray(terms.charged),
        np.ascontiguousarray(terms.fee),
        np.ascontiguousarray(terms.rate),
        float(terms.admin),
        terms.pays_greater,
        float(terms.guarantee),
        terms.lapses_when_empty,
        description.exit_dates[0] > 0,
        description.cedes,
        np.array(list(map(amount_names(description).index, ACCOUNT_AMOUNTS))),
        np.empty((0, 0)),
        aligned(LANES),
    )


@helper
def roll(
    account: Account,
    schedule: int,
    k: int,
    t: int,
    due: bool,
    last: bool,
    size: int,
    amounts: Floats,
) -> None:
    """Month k, which is t from today. Unless it is `due`, its dues have been paid already."""
    rows, lives, greater = account.rows, amounts[-1], account.pays_greater
    value, taken, beyond = amounts[rows[0]], amounts[rows[1]], amounts[rows[2]]
    premium, assured = amounts[rows[4]], amounts[rows[5]]
    for i in range(size if t and not account.at_month_end else 0):
        value[i] *= account.growth[t - 1, i]
    if last:
        for i in range(size):
            beyond[i] = _beyond_at_maturity(value[i], assured[i], account.guarantee)
        return
    paid_in, fee = account.paid_in[schedule, k], account.fee[schedule, k]
    admin, rate, lapses = account.admin, account.rate[schedule, k], account.lapses_when_empty
    charged = due and account.charged[schedule, k]
    for i in range(size if due and paid_in and not charged else 0):
        value[i] += paid_in * premium[i]
    for i in range(size if charged else 0):
        funded = value[i] + paid_in * premium[i]
        charges = _charges_due(funded, assured[i], admin * lives[i], fee, rate, greater)
        taken[i] = min(charges, funded)
        value[i] = funded - taken[i]
        account.goes_on[i] = 0.0 if lapses and charges > funded else 1.0
    for i in range(size if not charged and (lapses or t == 0) else 0):
        account.goes_on[i] = 1.0
    for i in range(size if account.at_month_end else 0):
        value[i] *= account.growth[t, i]


@helper
def set_sum_at_risk(account: Account, size: int, amounts: Floats) -> None:
    """What a death in the month just rolled would pay beyond the account, and the ceded part."""
    rows, greater = account.rows, account.pays_greater
    value, beyond, ceded_beyond = amounts[rows[0]], amounts[rows[2]], amounts[rows[3]]
    assured, ceded = amounts[rows[5]], amounts[rows[6]]
    for i in range(size):
        beyond[i] = _beyond_on_death(value[i], assured[i], greater) * account.goes_on[i]
    for i in range(size if account.is_ceded else 0):
        ceded_beyond[i] = beyond[i] * (ceded[i] / max(assured[i], 1e-300))


@helper
def end_if_empty(account: Account, size: int, now: Chances, so_far: Floats, square: Floats) -> None:
    """Such a policy ends with nothing, and takes with it the year's chances of exit."""
    for i in range(size):
        square[i] += (1 - account.goes_on[i]) * now.alive[i] * so_far[i] ** 2
        now.alive[i] *= account.goes_on[i]
        now.total[i] *= account.goes_on[i]
    for cause in range(len(now.leaving)):
        for i in range(size):
            now.leaving[cause, i] *= account.goes_on[i]
