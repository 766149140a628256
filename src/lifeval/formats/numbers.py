"""Numbers in any Arrow type, and as people write them: 1,500,000.50, Rp 1.500.000,50, 5.5 %."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifeval.arrays import Flags, Floats
from lifeval.errors import InputError
from lifeval.formats.columns import (
    TYPED,
    Evidence,
    Parsed,
    by_distinct,
    decoded,
    flags,
    is_text,
    nulls,
    trimmed,
)
from lifeval.formats.options import Decimal, ReadOptions
from lifeval.warning_codes import coded_warning

_RUPIAH = r"(?i)^(-?)\s*(?:rp\.?|idr)\s*|\s*(?:idr|rupiah)$"
_GAP = "[ \u00a0\u202f\u2009'’]"
_BOTH_WAYS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_PLAIN = r"^(\d{1,15}|0\.\d+|\d(\.\d+)?[eE]-\d\d?)$"
_HALF_CONVERTED = {
    "small": rf"^{TYPED}?[1-9]\d{{0,2}}(\.\d\d?)?$",
    "thousands": r"^[1-9]\d{0,2}[.,]\d{3}$",
    "millions": r"^[1-9]\d{0,2}([.,]\d{3}){2,}$",
}


def _pattern(point: str, group: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+|\d{{1,3}}({_GAP}\d{{3}})+)"
    return rf"^[+-]?({whole}([{point}]\d*)?|[{point}]\d+)([eE][+-]?\d+)?$"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _bare(text: Any) -> Any:
    """Without currency, unit sign or accounting brackets."""
    if not pc.any(pc.match_substring_regex(text, r"[^\d.,eE+\-]|-$")).as_py():
        return text
    money = pc.match_substring_regex(text, _RUPIAH)
    text = pc.replace_substring_regex(text, "^'|\\s*[%‰]$|[.,]-+$", "")
    text = pc.replace_substring_regex(text, "[\u00a0\u202f]", " ")
    text = pc.replace_substring_regex(text, r"^\((.*)\)$|^−(.*)$", r"-\1\2")
    text = pc.utf8_rtrim(pc.replace_substring_regex(text, _RUPIAH, r"\1"), " ")
    # Rupiah never have three decimals, so "Rp 1.500" is fifteen hundred.
    thousands = pc.and_(money, pc.match_substring_regex(text, _BOTH_WAYS))
    return pc.if_else(thousands, pc.replace_substring_regex(text, "[.,]", ""), text)


def collect_evidence(column: Any, evidence: Evidence) -> None:
    """Note what these cells say about the decimal mark."""
    text = pc.unique(trimmed(column))
    for kind, pattern in _HALF_CONVERTED.items():
        if kind not in evidence.signs:
            evidence.sign(kind, text, pc.match_substring_regex(text, pattern))
    text = text.filter(pc.match_substring_regex(text, "[.,]"))
    bare = _bare(text)
    point, comma = (flags(pc.match_substring_regex(bare, _PATTERNS[mark])) for mark in ".,")
    both = flags(pc.match_substring_regex(bare, _BOTH_WAYS))
    for kind, found in {".": point & ~comma, ",": comma & ~point, "both": both}.items():
        if found.any():
            evidence.note(kind, text[int(found.argmax())].as_py())


def decide(evidence: Evidence, options: ReadOptions, where: str) -> Decimal:
    """The column's decimal mark. `where` names the file and column."""
    if options.decimal is not None:
        return options.decimal
    seen, setting = evidence.examples, options.setting("decimal", ".", ",")
    if "." in seen and "," in seen:
        raise InputError(
            f"{where} mixes number formats: '{seen['.']}' and '{seen[',']}'. Correct the file, "
            f"or set {setting}."
        )
    if seen.keys() == {"both"}:
        raise InputError(
            f"{where}: '{seen['both']}' is ambiguous, as its mark may be a decimal mark or a "
            f"thousands separator. Set {setting}."
        )
    return "," if "," in seen else "."


def evidence_warnings(evidence: Evidence, where: str) -> list[str]:
    """A spreadsheet in another locale turns 750.000 into 750, and leaves 12.000.000 as text."""
    if evidence.signs.keys() != {"small", "millions"}:
        return []
    text = (
        f"{where} has '{evidence.signs['small']}' beside '{evidence.signs['millions']}', and "
        "nothing in thousands. A spreadsheet may have taken a thousands separator for a decimal "
        "mark: check the small amounts."
    )
    return [coded_warning("half_converted_numbers", text)]


def plain_numbers(column: Any) -> Floats | None:
    """A column of nothing but the likes of 12, 0.004 and 1.5e-05, whose point can mean only one
    thing. None for any other. Programs write most tables so, and it spares dozens of passes."""
    if column.type != pa.string() or column.null_count:
        return None
    if not pc.all(pc.match_substring_regex(column, _PLAIN)).as_py():
        return None
    return np.array(column.cast(pa.float64()))


def parse(column: Any, decimal: Decimal = ".") -> Parsed:
    """Integers (int64) or floats. A per cent or per mille sign divides."""
    if is_text(column.type):
        return by_distinct(column, lambda text: _parse_text(text, decimal))
    column = decoded(column)
    kind, empty = column.type, nulls(column)
    if pa.types.is_integer(kind) and kind != pa.uint64():
        column = column.cast(pa.int64())
    elif pa.types.is_decimal(kind):
        column = column.cast(pa.string()).cast(pa.float64())
    elif kind == pa.float32():
        # The shortest decimal recovers the 1.1 that was typed, not 1.10000002.
        typed = column.cast(pa.string()).cast(pa.float64())
        column = pc.if_else(pc.equal(column, pc.floor(column)), column.cast(pa.float64()), typed)
    elif pa.types.is_floating(kind) or pa.types.is_null(kind) or kind == pa.uint64():
        column = column.cast(pa.float64(), safe=False)
    else:
        return Parsed(np.zeros(len(column)), empty, flags(column.is_valid()))
    return Parsed((column if empty is None else column.fill_null(0)).to_numpy(), empty)


def _parse_text(text: Any, decimal: Decimal) -> Parsed:
    bare, typed = _bare(text), pc.starts_with(text, TYPED)
    valid = pc.or_(typed, pc.match_substring_regex(bare, _PATTERNS[decimal]))
    group = "," if decimal == "." else "."
    digits = pc.replace_substring(
        pc.replace_substring_regex(bare, f"[{group}+]|{_GAP}", ""), ",", "."
    )
    digits = pc.if_else(valid, pc.if_else(typed, pc.utf8_trim(text, f"{TYPED}%‰"), digits), "0")
    scale = np.where(flags(pc.ends_with(text, "%")), 100, 1)
    scale[flags(pc.ends_with(text, "‰"))] = 1000
    empty = flags(pc.equal(text, ""))
    return Parsed(digits.cast(pa.float64()).to_numpy() / scale, empty, ~flags(valid) & ~empty)


def signed(column: Any) -> Flags:
    """The cells that have a unit of their own: per cent or per mille."""
    if not is_text(column.type):
        return np.zeros(len(column), np.bool_)
    return flags(pc.match_substring_regex(trimmed(column), f"^{2 * TYPED}|[%‰]$"))


def in_rupiah(column: Any) -> Flags:
    """The cells that say so."""
    if not is_text(column.type):
        return np.zeros(len(column), np.bool_)
    return flags(pc.match_substring_regex(trimmed(column), _RUPIAH))


def amount_of(text: str, flag: str) -> float:
    """As the portfolio reader takes it: 100.000.000, Rp 1.500 or 1e8."""
    column, evidence = pa.array([text.strip().replace("_", "")]), Evidence()
    collect_evidence(column, evidence)
    if evidence.examples.keys() == {"both"}:
        whole, decimals = column[0].as_py().replace(",", ".").split(".", 1)
        raise InputError(
            f"{flag}: '{text}' is ambiguous, as its mark may be a thousands separator or a decimal "
            f"mark. Write {whole}{decimals} or {whole}.{decimals}0."
        )
    parsed = parse(column, "," if "," in evidence.examples else ".")
    if any(mask is not None and mask[0] for mask in (parsed.bad, parsed.empty)):
        raise InputError(f"{flag}: '{text}' is not an amount. Write it as 100000000 or 1e8.")
    return float(parsed.values[0])
