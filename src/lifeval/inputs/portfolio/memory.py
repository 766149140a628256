"""A table in memory as a portfolio."""

from typing import Any

from lifeval.formats.parquet import first_cells
from lifeval.inputs.portfolio.batches import RawBatch, raw_batch
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.overview import Overview, overview_of
from lifeval.inputs.portfolio.survey import decide_formats, describe
from lifeval.storage.places import Place, Stamp


def batch_of(table: Any, name: str, layout: Layout) -> tuple[RawBatch, Overview]:
    """A table in memory, read as a file called `name` would be."""
    cells = first_cells(table)
    survey = describe(Place(name), Stamp(0, ""), table.schema, (len(table),), layout, cells)
    survey = decide_formats(survey, [table], layout)
    overview = overview_of([survey], layout)
    return raw_batch(survey.source, table, 0), overview
