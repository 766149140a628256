"""A row's currency."""

import numpy as np

from lifeval.arrays import Flags, Ints, constant
from lifeval.errors import listing
from lifeval.formats.names import code
from lifeval.formats.numbers import in_rupiah
from lifeval.inputs.portfolio.columns import AMOUNTS
from lifeval.inputs.portfolio.fields import Fields
from lifeval.inputs.portfolio.hints import words_of
from lifeval.warning_codes import coded_warning

_RUPIAH = {"idr", "rp", "rupiah"}


def currency_of(fields: Fields) -> Ints:
    """It sets the exchange rates. The amounts of a row with none that is known count as 0."""
    rates = fields.layout.currencies
    if not rates:
        return constant(0, fields.size)
    numbers = {name: number for number, name in enumerate(rates)}
    reason = f"the job has {listing(rates)}. Add it to [currencies]"
    currency = fields.choice("currency", numbers, np.ones(fields.size, np.bool_), reason)
    fields.check(currency < 0, "currency", "currency is missing")
    fields.exchange_rate = np.take([*rates.values(), 0.0], currency)
    for rupiah in (number for name, number in numbers.items() if code(name) in _RUPIAH):
        _require_own_money(fields, currency != rupiah)
    return np.maximum(currency, 0)


def _require_own_money(fields: Fields, other: Flags) -> None:
    """An amount in rupiah on a row of some `other` currency would be converted a second time."""
    for name in filter(fields.has, AMOUNTS):
        reason = f"{name} '{{}}' is in rupiah, but the row is not; give it in the row's currency"
        fields.check(other & in_rupiah(fields.batch.table[name]), name, reason)
        if _RUPIAH & words_of(header := fields.batch.form.headers[name]):
            text = f"Column '{header}' says rupiah, but on {{}} it is read in another currency, "
            text += "and converted. Export each row's own money, under a header without rupiah."
            fields.warned[coded_warning("header_unit", text)] = other
