"""A job's assumptions in words. Blocks come as plain keys, as run.json holds them.

A key that has no phrase here is shown as `key = value`, so nothing is ever hidden.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from lifeval.errors import counted, listing, redact
from lifeval.mortality import built_in

Keys = Mapping[str, Any]
_OFTEN = {1: "yearly", 2: "half-yearly", 4: "quarterly", 12: "monthly"}
_MODELS = {"cir": "Cox-Ingersoll-Ross", "vasicek": "Vasicek", "hull_white": "Hull-White"}
_TIMINGS = {
    "end_of_year": "at the end of the policy year of exit",
    "end_of_month": "at the end of the month of exit",
    "start_of_month": "at the start of the month of exit",
    "immediate": "at the moment of exit",
}


def keys_of(block: Any) -> dict[str, Any]:
    return dict(block.model_dump(mode="json", exclude_none=True))


def flattened(value: Any, path: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys. Named entries of a list are keyed by their name."""
    if (
        isinstance(value, list)
        and value
        and all(isinstance(entry, dict) and "name" in entry for entry in value)
    ):
        value = {entry["name"]: {k: v for k, v in entry.items() if k != "name"} for entry in value}
    if not isinstance(value, dict):
        return {} if value == [] else {path: value}
    parts = (flattened(inner, f"{path}.{key}" if path else key) for key, inner in value.items())
    return {key: inner for part in parts for key, inner in part.items()}


def file_name(path: str) -> str:
    return re.split(r"[/\\]", redact(path))[-1]


def how_often(frequency: int) -> str:
    return _OFTEN[frequency]


def _percent(share: float) -> str:
    return f"{100 * share:,.10g}%"


def _percents(shares: list[float]) -> str:
    return listing(map(_percent, shares), 30)


def _other_keys(keys: Keys, *worded: str) -> Iterator[str]:
    rest = {key: value for key, value in keys.items() if key not in worded}
    for key, value in flattened(rest).items():
        is_file = isinstance(value, str) and (value.startswith("/") or "://" in value)
        shown = str(value).lower() if isinstance(value, bool) else value
        yield f"{key} = {file_name(value) if is_file else shown}"


def in_keys(keys: Keys) -> str:
    return ", ".join(_other_keys(keys))


def _schedule(given: Any, of: str = "", years: str = "policy year") -> str:
    """Empty if it is always 0."""
    if isinstance(given, dict) and "loan" in given:
        closing = "closing " * (given.get("balance") == "closing")
        return f"the {closing}balance of the {given['loan'].replace('_', '-')} loan"
    if isinstance(given, dict) and "values" in given:
        return (
            f"{_schedule(given['values'], of) or '0%'}, at year ends (between = {given['between']})"
        )
    if isinstance(given, dict):
        by = [f"by {' and '.join(given['by'])}"] if given.get("by") else []
        details = ", ".join([*by, *_other_keys(given, "file", "by")])
        return f"from {file_name(given['file'])}" + (f" ({details})" if details else "")
    shares = given if isinstance(given, list) else [given]
    if not any(shares):
        return ""
    return _percents(shares) + of + (f" by {years}, the last repeating" if len(shares) > 1 else "")


def _tables(keys: Keys, *worded: str) -> str:
    parts = []
    if isinstance(keys.get("table"), str):
        parts, worded = [f"table {file_name(keys['table'])}"], (*worded, "table")
    if "law" in keys:
        parts.append(f"{keys['law']} law")
    if keys.get("multiplier", 1) != 1:
        parts.append(f"rates × {keys['multiplier']:.10g}")
    return ", ".join([*parts, *_other_keys(keys, *worded, "law", "multiplier")])


def mortality_in_words(keys: Keys) -> str:
    text = _tables(keys)
    return f"{text}. {built_in.CREDIT}" if built_in.NAME in text.lower() else text


def rates_in_words(keys: Keys) -> str:
    model = keys["model"]
    if model == "flat":
        return ", ".join(
            [f"flat {_percent(keys['rate'])} a year", *_other_keys(keys, "model", "rate")]
        )
    parts = [_MODELS.get(model, "scenarios" if model == "file" else model)]
    if "file" in keys:
        parts[0] += f"{' on the curve' * (model == 'hull_white')} from {file_name(keys['file'])}"
    parts += [
        f"{key} rates by year {_percents(keys[key])}" for key in ("spot", "forward") if key in keys
    ]
    parts += [f"{key} {_percent(keys[key])}" for key in ("spread", "r0", "mean") if key in keys]
    if tail := keys.get("extrapolate"):
        parts.append(
            f"Smith-Wilson from {tail['last_liquid']:g} years to a forward rate of "
            f"{_percent(tail['ultimate_forward'])} with alpha {tail.get('alpha', 'the least')}"
        )
    parts += [f"{key} {keys[key]:.10g}" for key in ("speed", "volatility") if key in keys]
    if "match_bond_prices" not in keys:
        parts += [f"{key} = {keys[key]}" for key in ("scenarios", "seed") if key in keys]
    else:
        parts.append(f"{counted(keys['scenarios'], 'scenario')} from seed {keys['seed']}")
        parts += ["in antithetic pairs"] * bool(keys.get("antithetic"))
        parts.append(f"{'' if keys['match_bond_prices'] else 'not '}matched to bond prices")
    worded = "model file spot forward spread extrapolate r0 mean speed volatility scenarios seed"
    return ", ".join(
        [*parts, *_other_keys(keys, *worded.split(), "antithetic", "match_bond_prices")]
    )


def reserve_in_words(keys: Keys) -> str:
    text = f"{keys['method'].replace('_', ' ')} reserve"
    if "zillmer_rate" in keys:
        text += f", allowing {_percent(keys['zillmer_rate'])} of the sum assured"
    return text


def shock_in_words(keys: Keys) -> str:
    shift = _schedule(keys.get("rate_shift", 0), years="year")
    parts = [f"rates shifted {'' if shift.startswith('from') else 'by '}{shift}"] if shift else []
    parts += _multipliers({key: value for key, value in keys.items() if value != 1})
    for product, own in keys.get("products", {}).items():
        parts.append(f"for {product}, {', '.join(_multipliers(own)) or 'no decrement shock'}")
    for currency, own in keys.get("currencies", {}).items():
        parts.append(f"for {currency}, {in_keys(own)}")
    if "rates" in keys:
        parts.append(f"rates: {rates_in_words(keys['rates'])}")
    if "mortality" in keys:
        parts.append(f"mortality: {_tables(keys['mortality'])}")
    return "; ".join(parts) or "no change"


def _multipliers(keys: Keys) -> list[str]:
    names = {
        "mortality_multiplier": "mortality",
        "expense_multiplier": "expenses",
        "account_multiplier": "accounts",
    }
    factors = [(word, keys[key]) for key, word in names.items() if key in keys]
    factors += keys.get("decrement_multiplier", {}).items()
    return [f"{word} × {factor:.10g}" for word, factor in factors]


def booking_in_words(keys: Keys) -> str:
    bases = listing(map(repr, keys["worst_of"]), 50)
    zero = {"group": "; no group below zero", "policy": "; no policy below zero", "none": ""}
    basis = f"the highest of the bases {bases}" if len(keys["worst_of"]) > 1 else f"basis {bases}"
    return f"{basis}, with each policy at no less than its floors{zero[keys['floor_at_zero']]}"


def _paid_on(cause: str, benefit: Any, product: Keys) -> str:
    parts = [_schedule(benefit, " of the sum assured")]
    refund = product["refund"].get(cause, 0)
    unexpired = isinstance(refund, dict) and "unexpired" in refund
    share, of = (
        (refund["unexpired"], "unexpired premium") if unexpired else (refund, "premiums paid")
    )
    parts.append(
        f"a share of the {of} " * isinstance(share, dict) + _schedule(share, f" of the {of}")
    )
    text = ", and ".join(filter(None, parts))
    if cause in product.get("continue_after", ()):
        text = f"{text or 'nothing'}; later survival and maturity benefits are still paid"
    return text


def _decrement(keys: Keys) -> str:
    parts = [_schedule(keys["rate"]) or "0%"] if "rate" in keys else []
    parts.append(_tables(keys, "rate", "benefit", "dynamic"))
    if dynamic := keys.get("dynamic"):
        points = (f"{_percent(added)} at {_percent(gap)}" for gap, added in dynamic["points"])
        gap = f"the earned rate less {_percent(dynamic['reference'])}"
        parts.append(
            f"{'times' if dynamic.get('multiplies') else 'plus'}, by {gap}: {listing(points)}"
        )
    return "; ".join(filter(None, parts))


def _income(keys: Keys) -> str:
    text = f"{_percent(keys.get('amount', 1))} of the sum assured a year, "
    text += f"{how_often(keys.get('frequency', 1))} in {keys.get('timing', 'advance')}"
    if keys.get("growth"):
        text += f", rising {_percent(keys['growth'])} a year"
    if keys.get("guaranteed_years"):
        text += f", guaranteed for {counted(keys['guaranteed_years'], 'year')}"
    return text


def _expenses(keys: Keys) -> Iterator[str]:
    if keys["initial"]:
        yield f"{keys['initial']:,.15g} at issue"
    if keys["initial_sum_assured"]:
        yield f"{_percent(keys['initial_sum_assured'])} of the sum assured at issue"
    if keys["maintenance"]:
        rising = f", rising {_percent(keys['inflation'])} a year" if keys["inflation"] else ""
        often = how_often(keys["maintenance_frequency"])
        until = " while premiums are due" * (keys.get("maintenance_until") == "premiums")
        yield f"{keys['maintenance']:,.15g} a year, paid {often}{until}{rising}"


def _account(keys: Keys) -> dict[str, str]:
    admin = f"{keys['admin']:,.15g} a year" if keys["admin"] else ""
    guarantee = _schedule(keys["guarantee"], " of the sum assured")
    lines = {
        "On death": "the sum assured plus the account"
        if keys["death"] == "sum_plus_account"
        else "the greater of the sum assured and the account",
        "At maturity": "the account" + (f", and at least {guarantee}" if guarantee else ""),
        "Default fund": keys.get("fund", ""),
        "Allocation": _schedule(keys["allocation"], " of the premium") or "nothing",
        "Charges": "; ".join(
            filter(None, [admin, _schedule(keys["fee"], " of the account a year")])
        ),
        "Cost of insurance": _decrement(keys["cost_of_insurance"]),
        "An empty account": "lapses" if keys["when_empty"] == "lapse" else "keeps its cover",
    }
    for cause, charge in keys["surrender_charge"].items():
        lines[f"On exit by {cause}"] = f"the account, less {_schedule(charge, ' of it') or '0%'}"
    return lines


def _treaty(keys: Keys) -> str:
    text = f"{_percent(keys['share'])} of the sum assured"
    text += f" above {keys['retention']:,.15g}" if keys["retention"] else ""
    text += f", of a layer of {keys['capacity']:,.15g}" if "capacity" in keys else ""
    if "premium" in keys:
        less = f" less the {keys['less']} benefit" if "less" in keys else ""
        often = how_often(keys.get("frequency", 1))
        text += f"; a {often} premium on the death benefit{less}, at {_decrement(keys['premium'])}"
    else:
        text += "; on original terms"
    return text + (f"; commission {paid}" if (paid := _schedule(keys["commission"])) else "")


def product_in_words(keys: Keys) -> dict[str, str]:
    """A line for each thing that the product has, by its subject."""
    kind, floors = keys["kind"], keys.get("floors", {})
    death = keys.get("death_benefit", float(kind not in ("pure_endowment", "annuity")))
    maturity = keys.get("maturity_benefit", float("endowment" in kind))
    lines = {
        "Kind": kind.replace("_", " "),
        "On death": _paid_on("death", death, keys),
        "At maturity": _paid_on("maturity", maturity, keys),
        "On survival": _schedule(keys["survival_benefit"], " of the sum assured"),
    }
    if "income" in keys or kind == "annuity":
        lines["Income"] = _income(keys.get("income", {}))
    if bonus := keys.get("bonus"):
        technical = f"a technical rate of {_percent(bonus['technical_rate'])}"
        lines["Bonus"] = f"{_percent(bonus['share'])} of the earned rate, less {technical}"
    for cause, decrement in keys["decrements"].items():
        lines[f"Rate of {cause}"] = _decrement(decrement)
        paid = _paid_on(cause, decrement["benefit"], keys) or "nothing"
        lines[f"On exit by {cause}"] = "the account" if "account" in keys else paid
    if "account" in keys:
        lines |= _account(keys["account"])
    if "lives" in keys:
        survivor = _other_keys({"survivor": keys.get("survivor", {})})
        lines["Two lives"] = ", ".join([keys["lives"].replace("_", " "), *survivor])
    if "investment" in keys:
        lines["Investment component"] = f"what exit by {keys['investment']} pays"
    if "reinsurance" in keys:
        lines["Reinsurance"] = _treaty(keys["reinsurance"])
    least = ["the unearned premium"] * bool(floors.get("unearned_premium"))
    if cause := floors.get("surrender_value"):
        least.append(f"what exit by {cause} pays")
    conventions = [
        f"premiums in {keys['premium_timing']}",
        f"benefits {_TIMINGS[keys['benefit_timing']]}",
        f"{keys['fractional'].replace('_', ' ')} exits within a year",
        *[f"{keys['combine']} decrements"] * bool(keys["decrements"]),
    ]
    lines |= {
        "Expenses": "; ".join(_expenses(keys["expenses"])),
        "Commission": _schedule(keys["expenses"]["commission"], " of the premium"),
        "Floors": " and ".join(least),
        "Own mortality": mortality_in_words(keys["mortality"]) if "mortality" in keys else "",
        "Timing": "; ".join(conventions),
    }
    return {subject: text for subject, text in lines.items() if text}


def settings(block: Any, *without: str) -> str:
    """A block of the job on one line, as its keys, leaving out what is at its default."""
    keys = block.model_dump(mode="json", exclude_defaults=True, exclude=set(without))
    return redact(", ".join(f"{key} = {value}" for key, value in flattened(keys).items()))
