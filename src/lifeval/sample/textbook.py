"""Equal shares of term, whole life, endowment and the textbook job's `saver`."""

from typing import Any

import numpy as np
import pyarrow as pa

from lifeval.sample.premiums import TEXTBOOK, premiums, valuation_date

_PRODUCTS = pa.array(["term", "whole_life", "endowment", "saver"])
_LIFETIME = 112


def columns(start: int, size: int, kind: str, random: np.random.Generator, ids: Any) -> Any:
    product = random.permutation(np.arange(start, start + size) % 4)
    age, term = random.integers(18, 61, size), 5 * random.integers(1, 7, size)
    years = np.where(product == 1, _LIFETIME - age, term)
    columns = {
        "policy_id": ids,
        "product": _PRODUCTS.take(product),
        "sex": pa.array(["M", "F"]).take(random.integers(0, 2, size)),
        "issue_age": age,
        "term": pa.array(term, mask=product == 1),
        "sum_assured": 1e6 * np.round(np.clip(random.lognormal(5.3, 0.8, size), 10, 5000)),
    }
    if kind == "annual":
        return {**columns, "duration": random.integers(0, years)}
    # A month short of the term, since a duration runs to the next monthly anniversary.
    columns["issue_date"] = valuation_date(TEXTBOOK) - random.integers(0, 365 * years - 31)
    columns["premium_frequency"] = random.choice([1, 2, 4, 12], size)
    columns["premium"] = premiums(pa.table(columns), TEXTBOOK)
    if kind == "rated":
        columns["mortality_multiplier"] = random.uniform(0.7, 2.5, size)
    return columns
