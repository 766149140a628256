"""The SOA's CSV download, or a workbook of it: labelled rows, then the rates, for each table."""

from itertools import islice

from lifeval import limits
from lifeval.errors import InputError
from lifeval.formats.areas import Row
from lifeval.formats.columns import TYPED
from lifeval.formats.headers import Sought, without_blank_end
from lifeval.formats.names import plain
from lifeval.formats.options import ReadOptions
from lifeval.formats.sheets import kind_of, raw_rows
from lifeval.inputs.tables.soa_parts import Download, Part, part_of
from lifeval.storage.places import Place, reading

_NAME, _START, _RATES = "tablename:", "table#", "row\\column"
_SOUGHT = Sought(lambda cell: plain(cell) in (_NAME, _START, _RATES))
# The CSV names its content, where the XML gives a code too.
_CODES = {
    "Healthy Lives Mortality": "1",
    "Disabled Lives Mortality": "2",
    "Generational Mortality": "3",
    "Insured Lives Mortality": "4",
    "Termination Voluntary": "5",
    "Disability Recovery": "8",
    "Remarriage": "14",
    "Projection Scale": "22",
    "Life Table": "57",
    "ADB, AD&D": "77",
    "Annuitant Mortality": "78",
    "Claim Incidence": "80",
    "Claim Termination": "82",
    "Group Life": "83",
    "Population Mortality": "84",
    "CSO/CET": "85",
}


def is_download(place: Place, options: ReadOptions) -> bool:
    """A range given in `cells` is read as any other table is."""
    if options.cells or kind_of(place) == "parquet" or place.stamp().size > limits.TABLE_BYTES:
        return False
    try:
        rows = raw_rows(place, options, _SOUGHT, [])[0]
        labels = {plain(cells[0]) for _, cells in islice(rows, 60) if cells}
    except InputError:
        return False
    return {_NAME, _RATES} <= labels


def read(place: Place, options: ReadOptions) -> Download:
    # Its notes are often not UTF-8, which is no matter for the rates.
    with reading(place):
        rows = [
            (line, filled)
            for line, cells in raw_rows(place, options, _SOUGHT, [])[0]
            if (filled := without_blank_end([cell.replace(TYPED, "").strip() for cell in cells]))
        ]
    starts = [row for row, (_, cells) in enumerate(rows) if plain(cells[0]) == _START] or [0]
    blocks = [rows[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]
    content = _labelled(rows, "contenttype:")[:1]
    codes = {plain(name): code for name, code in _CODES.items()}
    code = codes.get(plain(content[0]), "other") if content else None
    parts = [_part(block, str(place)) for block in blocks]
    return Download("".join(_labelled(rows, _NAME)), code, "".join(content), parts)


def _labelled(rows: list[Row], label: str) -> list[str]:
    return next((cells[1:] for _, cells in rows if plain(cells[0]).endswith(label)), [])


def _part(rows: list[Row], source: str) -> Part:
    top = next((row for row, (_, cells) in enumerate(rows) if plain(cells[0]) == _RATES), len(rows))
    about, columns = rows[:top], _labelled(rows, _RATES)
    axes = _labelled(about, "axisname:")
    values: dict[tuple[int, int], float] = {}
    for line, (age, *cells) in rows[top + 1 :]:
        try:
            if len(cells) > len(columns):
                raise ValueError("it has more cells than its header")
            for column, cell in zip(columns, cells, strict=False):
                if (int(age), int(column)) in values:
                    raise ValueError(f"age {age} appears twice")
                if cell:
                    values[int(age), int(column)] = float(cell.replace(",", "."))
        except ValueError as error:
            raise InputError(
                f"{source}, row {line} is not an age with its rates ({error}). Download it again."
            ) from None
    scaled = _labelled(about, "scalingfactor:") not in ([], ["0"])
    description = "".join(_labelled(about, "tabledescription:"))
    return part_of(values, len(columns) > 1 or len(axes) > 1, scaled, axes, description, source)
