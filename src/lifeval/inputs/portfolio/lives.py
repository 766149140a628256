"""A row's lives: their sexes, a second life, and whether the policy has already left."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from lifeval.arrays import Flags, Ints, Labels
from lifeval.contracts.policies import BOTH, FIRST, NO_LIFE, SECOND, STILL_IN_FORCE, Cells
from lifeval.errors import InputError, listing
from lifeval.formats.names import code
from lifeval.inputs.portfolio import tallies
from lifeval.inputs.portfolio.fields import Fields, given
from lifeval.inputs.portfolio.times import TimeInForce, issue_age
from lifeval.inputs.vocabulary import SEXES
from lifeval.mortality.assumption import NO_SEX
from lifeval.warning_codes import coded_warning

ALIVE = {"both": BOTH, "first": FIRST, "second": SECOND}
_ALIVE = ALIVE | {"keduanya": BOTH, "pertama": FIRST, "kedua": SECOND}


def sex_of(fields: Fields, name: str = "sex") -> Ints:
    found, own = fields.text(name), fields.layout.sexes
    spellings = [code(value) for value in found.values]
    if {"p", "w"} <= set(spellings) and "p" not in own:
        raise InputError(
            f"{fields.batch.spans[0][0]}: {name} has both P and W, so P may be pria rather than "
            'perempuan. Say which in [sexes]: P = "M" and W = "F".'
        )
    known = [{**SEXES, **own}.get(one, -1) if one else NO_SEX for one in spellings]
    sex = np.take(known, found.codes)
    if min(known) < 0:
        fields.check(sex < 0, name, f"unknown {name} '{{}}'; write M or F, or map it in [sexes]")
        sex = np.where(sex < 0, NO_SEX, sex)
    return sex


def second_life(fields: Fields, joint: Flags, last_survivor: Flags) -> dict[str, Any]:
    """Fields of `Cells`. A row with no age for a second life must have nothing else of one."""
    ages, rating_name = ("second_issue_age", "second_birth_date"), "second_mortality_multiplier"
    aged = joint & (given(fields.filled(ages[0])) | given(fields.filled(ages[1])))
    rating = fields.amount(rating_name, 1.0)
    alive = fields.choice("alive", _ALIVE, fields.good, f"it must be {listing(ALIVE)}")
    parts = {name: fields.is_filled(name) for name in (*ages, "second_sex")}
    parts[rating_name] = fields.is_filled(rating_name) & (rating != 1)
    parts["alive"] = fields.is_filled("alive") & (alive > BOTH)
    for name, filled in parts.items():
        reason = (
            f"{name} is '{{}}', but the product is on one life; give it lives, or empty the cell"
        )
        fields.check(filled & ~joint, name, reason)
        reason = f"{name} is '{{}}', but the second life has no age; give {' or '.join(ages)}"
        fields.check(filled & ~aged, name, reason)
    reason = "alive is '{}', but a first_death policy ends at the first death; exclude the row"
    fields.check(aged & ~last_survivor & (alive > BOTH), "alive", reason)
    return {
        "second_age": np.where(aged, issue_age(fields, "second_", aged), NO_LIFE),
        "second_sex": sex_of(fields, "second_sex") * aged,
        "second_rating": np.where(aged, rating, 1.0),
        "alive": np.maximum(alive, BOTH) * aged,
    }


def count_second_lives(fields: Fields, cells: Cells) -> Counter[str]:
    """Of the good rows of each product with `lives`."""
    layout, counts = fields.layout, Counter[str]()
    for number in (number for number, each in enumerate(layout.reads) if each.lives):
        own, name = fields.good & (cells.product == number), layout.products[number]
        counts[tallies.key("on two lives", name)] = int(own.sum())
        counts[tallies.key("second lives", name)] = int((own & cells.has_second).sum())
    return +counts


def second_life_warnings(counts: Counter[str]) -> Iterator[str]:
    for (name,), _ in tallies.under(counts, "on two lives"):
        if not counts[tallies.key("second lives", name)]:
            text = f"No row of '{name}' has a second life, so all are valued as single lives. Map "
            text += "second_issue_age or second_birth_date in [columns], or remove lives."
            yield coded_warning("no_second_life", text)


def second_labels(first: Labels, second: Labels) -> Labels:
    """The second life is of the first's class, unless it has its own."""
    values = tuple(dict.fromkeys([*first.values, *second.values]))
    number = {value: place for place, value in enumerate(values)}
    own, other = (np.take([number[v] for v in one.values], one.codes) for one in (second, first))
    return Labels(
        np.where(np.take(list(map(bool, second.values)), second.codes), own, other), values
    )


def exits(fields: Fields, product: Ints, time: TimeInForce, deferment: Ints) -> dict[str, Any]:
    """Fields of `Cells`. Of the month of exit, only whether it was within the deferment matters."""
    found = fields.text("exit_cause")
    causes = [
        [each.continuing.get(code(value), STILL_IN_FORCE) for value in found.values]
        for each in fields.layout.reads
    ]
    left_by = np.array(causes)[product, found.codes]
    stays = np.take(list(map(bool, found.values)), found.codes) & (left_by == STILL_IN_FORCE)
    text = (
        "On {}, exit_cause is not a cause after which the product still pays, so they are valued "
    )
    text += "as in force. Leave such rows out with [exclude], or list the cause in continue_after."
    fields.warned[coded_warning("exit_cause_ignored", text)] = stays
    # Under daily time the month in progress has begun. Otherwise the exit came before it.
    begun = fields.layout.daily and time.ahead is not None and ~np.isnan(time.ahead)
    latest = np.maximum(time.months - 1 + begun, 0)
    in_payment = (left_by != STILL_IN_FORCE) & (latest >= deferment)
    return {"left_by": left_by, "left_in": deferment * in_payment}
