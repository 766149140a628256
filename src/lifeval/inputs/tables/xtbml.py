"""The Society of Actuaries' XTbML tables, from a file or by id from the pymort package, and
the same tables as its site gives them in CSV.

The shape is taken from the values themselves, since the declared axes are often wrong.
"""

import importlib.util
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from lifeval import limits
from lifeval.errors import InputError, listing
from lifeval.formats.options import ReadOptions
from lifeval.formats.readings import Reading
from lifeval.formats.readings import reading as record
from lifeval.formats.sheets import kind_of
from lifeval.inputs.tables import soa_sheets
from lifeval.inputs.tables.age_grids import outlier_warnings, require_consecutive
from lifeval.inputs.tables.life_tables import Scale, rates_by_age
from lifeval.inputs.tables.soa_parts import Download, Part, part_of
from lifeval.mortality.table import AGES, LifeTable
from lifeval.storage.places import Place, reading

# Content type codes.
_SCALE = "22"
_DEATH = {"1", "2", "3", "4", "57", "77", "78", "83", "84", "85"}
_OTHER_EXITS = {"5", "8", "14", "80", "82"}
# AM92 is filed under issue ages, but holds q[x-t]+t: only that reading gives its published values.
_BY_ATTAINED_AGE = {"AM92"}


def soa_file(name: str) -> Place:
    """The file of "soa:ID" in the pymort package."""
    package = importlib.util.find_spec("pymort")
    if package is None or package.origin is None:
        raise InputError(f"'{name}' needs lifeval's soa extra. Install it: pip install '.[soa]'")
    number = name.partition(":")[2].strip()
    path = Path(package.origin).parent / "table_xml" / f"t{number}.xml"
    if not number.isdigit() or not path.is_file():
        raise InputError(f"There is no table '{name}'. Look up its id at mort.soa.org.")
    return Place(str(path))


def _part(table: Element, source: str) -> Part:
    cells: dict[tuple[int, int], float] = {}
    nested = table.find("Values/Axis/Axis") is not None
    try:
        for axis in table.iterfind("Values/Axis"):
            for cell in axis.iter("Y"):
                inner = int(cell.attrib["t"])
                key = (int(axis.attrib["t"]), inner) if nested else (inner, 0)
                if key in cells:
                    raise InputError(f"{source}: age {key[0]} appears twice. Keep one.")
                if cell.text and cell.text.strip():
                    cells[key] = float(cell.text)
        scaled = float(table.findtext("MetaData/ScalingFactor") or 0)
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        raise InputError(f"{source}: a cell or its position is not a number ({error}).") from None
    axes = [axis.text or "" for axis in table.iterfind(".//AxisName")]
    description = table.findtext("MetaData/TableDescription") or ""
    return part_of(cells, nested, scaled, axes, description, source)


def _xml(place: Place, source: str) -> Download:
    with reading(place):
        if place.stamp().size > limits.TABLE_BYTES:
            raise InputError(f"{source} is above the limit of {limits.TABLE_BYTES:,} bytes.")
        data = place.read()
    try:
        root = ElementTree.fromstring(data)
    except (ParseError, DefusedXmlException, ValueError, LookupError) as error:
        raise InputError(f"{source} is not valid XML ({error}). Download it again.") from None
    kind = root.find("ContentClassification/ContentType")
    kind = Element("none") if kind is None else kind
    name = (root.findtext("ContentClassification/TableName") or "").strip()
    parts = [_part(table, source) for table in root.iterfind("Table")]
    return Download(name, kind.get("tc"), kind.text or "", parts)


def _open(place: Place, source: str, options: ReadOptions) -> tuple[Download, list[Part]]:
    """The file, and its parts (or the one chosen by `column`)."""
    is_xml = kind_of(place) == "xml"
    download = _xml(place, source) if is_xml else soa_sheets.read(place, options)
    parts = download.parts
    if not parts:
        raise InputError(f"{source} holds no XTbML table. Check that it is the right file.")
    if options.column is not None:
        if options.column not in map(str, range(1, len(parts) + 1)):
            raise InputError(f"{source} has {len(parts)} tables: column is a number from 1.")
        parts = [parts[int(options.column) - 1]]
    for part in parts:
        if part.axes[:1] != ("age",):
            raise InputError(
                f"{source} is by {' and '.join(part.axes) or 'no named axis'}, not by age. Rates "
                "by policy year go in the job, as rate = [...]."
            )
        if part.rows[0] < 0 or part.rows[-1] > limits.AGE:
            raise InputError(f"{source} has ages outside 0 to {limits.AGE}.")
        require_consecutive(part.rows, source)
    return download, parts


def _reading(download: Download, options: ReadOptions, rates: dict[str, float]) -> Reading:
    remarks = [f"SOA table '{download.name}'", f"part {options.column}" if options.column else ""]
    return record(None, [], "decimal", rates, remarks)


def _several(parts: list[Part], source: str, options: ReadOptions) -> InputError:
    found = (f"{n}: {part.description[-70:]}" for n, part in enumerate(parts, start=1))
    return InputError(
        f"{source} holds {len(parts)} tables ({listing(found, 4)}). Choose one by its number: "
        f"{options.setting('column', '1')}."
    )


def read_table(
    place: Place, source: str, options: ReadOptions, death: bool, warnings: list[str]
) -> tuple[LifeTable, Reading]:
    """An ultimate table, or a select and ultimate pair."""
    download, parts = _open(place, source, options)
    name, code = download.name, download.code
    if code is not None and code not in (_DEATH if death else _DEATH | _OTHER_EXITS):
        wanted = "mortality" if death else "exit"
        raise InputError(
            f"{source} holds '{download.content}', not {wanted} rates. Choose another table."
        )
    if "factors" in name.lower().split("with")[0]:
        raise InputError(f"{source} ({name}) holds factors, not rates. Choose another table.")
    first, last = parts[0], parts[-1]
    if len(first.columns) and "year" in first.axes:
        raise InputError(
            f"{source} is by age and calendar year. Save one year's rates as CSV, and add "
            "[mortality.improvement]."
        )
    is_select = len(first.columns) > 0 or (len(parts) == 2 and "duration" in first.axes)
    if len(parts) > 1 + is_select or (len(parts) == 2 and len(last.columns)):
        raise _several(parts, source, options)
    for part in parts:
        if (bad := (part.values < 0) | (part.values > 1)).any():
            row, column = np.argwhere(bad)[0]
            raise InputError(
                f"{source}: {part.values[row, column]:g} at age {part.rows[row]} is not a rate "
                "from 0 to 1. For survivors or other units, save the table as CSV and set its unit."
            )
    if not len(last.columns):
        warnings.extend(outlier_warnings(last.rows, last.values[:, 0], source))
    if not is_select:
        table = LifeTable.by_attained_age(first.rows, first.values)
    else:
        table = _select(first, last if len(parts) == 2 else None, name, source)
    first_year = rates_by_age(table.rates[:, 0])
    sample = {f"issue {age}, year 1": rate for age, rate in first_year.items()}
    return table, _reading(download, options, sample if is_select else first_year)


def _select(select: Part, ultimate: Part | None, name: str, source: str) -> LifeTable:
    years = select.columns if len(select.columns) else np.array([1])
    if years[0] not in (0, 1) or (np.diff(years) != 1).any() or len(years) > limits.TERM:
        raise InputError(f"{source}: its durations do not run in single years from 0 or 1.")
    rates = np.full((2 * AGES, len(years)), np.nan)
    rates[select.rows] = select.values
    if name in _BY_ATTAINED_AGE or "q[x-t]+t" in select.description:
        rates = np.column_stack([rates[year : year + AGES, year] for year in range(len(years))])
    ages, rates = np.arange(AGES), rates[:AGES]
    if ultimate is None:
        return LifeTable.by_issue_age(ages, rates, ages[:0], rates[:0, 0])
    table = LifeTable.by_issue_age(ages, rates, ultimate.rows, ultimate.values[:, 0])
    before, after = table.rates[30:70, len(years) - 1 : len(years) + 1].T
    falls = after < 0.5 * before
    if len(years) > 1 and falls.sum() > 0.8 * np.isfinite(before + after).sum():
        raise InputError(
            f"{source}: its ultimate rates are far below the last select rates, so they cannot be "
            "by attained age as declared. Save it as a select CSV table with an issue_age column."
        )
    return table


def read_scale(place: Place, source: str, options: ReadOptions) -> tuple[Scale, Reading]:
    """A projection scale by age, or by age and calendar year."""
    download, parts = _open(place, source, options)
    if download.code not in (None, _SCALE):
        raise InputError(f"{source} holds '{download.content}', not an improvement scale.")
    if len(parts) > 1:
        raise _several(parts, source, options)
    part = parts[0]
    if (np.diff(part.columns) != 1).any() or (part.columns < 1800).any():
        raise InputError(f"{source}: its calendar years do not run in single steps.")
    if np.isnan(part.values).any() or abs(part.values).max() > 0.3:
        raise InputError(f"{source} does not hold a yearly improvement rate in every cell.")
    rates = np.full((AGES, part.values.shape[1]), np.nan)
    rates[part.rows] = part.values
    scale = Scale(rates, int(part.columns[0]) if len(part.columns) else None)
    return scale, _reading(download, options, rates_by_age(rates[:, 0]))
