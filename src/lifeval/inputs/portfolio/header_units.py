"""Headers that state another unit than the column that they are read as."""

from lifeval.formats.options import toml_value
from lifeval.formats.units import months_in_unit, rate_scale
from lifeval.inputs.portfolio.columns import AMOUNTS, EVERY_COLUMN
from lifeval.inputs.portfolio.hints import entry_for, is_extra, unit_of, words_of
from lifeval.inputs.portfolio.layout import Conversion, Layout
from lifeval.inputs.vocabulary import FREQUENCIES
from lifeval.warning_codes import coded_warning

_PERIODS = FREQUENCIES | {"setahun": 1, "thn": 1, "sebulan": 12, "bln": 12}


def lacks_offset(name: str, header: str, layout: Layout) -> bool:
    return is_extra(name, header) and layout.conversions.get(name, Conversion()).offset is None


def _scaled(name: str, header: str, scale: float, layout: Layout) -> str:
    """The line of [columns], with any offset that it has."""
    offset = layout.conversions.get(name, Conversion()).offset
    entry = {"column": header, "scale": scale} | ({} if offset is None else {"offset": offset})
    return f"{name} = {toml_value(entry)}"


def unit_warning(name: str, header: str, layout: Layout) -> str | None:
    """None where they agree, or the job has settled it."""
    words, setting = words_of(header), "scale = 1"
    periods = set(map(_PERIODS.get, words))
    if lacks_offset(name, header, layout):
        said, fix, setting = "an extra", entry_for(name, header), "offset = 0"
    elif layout.is_scaled(name):
        return None
    elif (months := EVERY_COLUMN[name].months) and months_in_unit(header) not in (None, months):
        said, fix = "years" if months == 1 else "months", entry_for(name, header)
    elif name == "loan_rate" and 12 in periods:
        said, fix = "a month", _scaled(name, header, 12 / rate_scale(header), layout)
    elif name.endswith(("_rate", "_multiplier", "_share")) and (scale := rate_scale(header)) > 1:
        said, fix = f"per {scale}", _scaled(name, header, 1 / scale, layout)
    elif name in AMOUNTS and "rb" in words:
        said, fix = "thousands", _scaled(name, header, 1000, layout)
    elif name == "premium" and periods & {2, 4, 12}:
        said, fix = "a part of a year", entry_for("instalment", header)
    elif name == "instalment" and 1 in periods:
        said, fix = "a year", entry_for("premium", header)
    else:
        return None
    unit = f" ({unit_of(name)})" if unit_of(name) else ""
    return coded_warning(
        "header_unit",
        f"On {{}}, column '{header}' is read as {name}{unit}, but its header says {said}. If the "
        f"header is right, write {fix} in [columns]. If not, give it {setting}.",
    )
