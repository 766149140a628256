"""Grids and key rates as tables."""

import math
from collections.abc import Iterable

import numpy as np

from lifeval.analysis.grids import Axis, BookGrid
from lifeval.analysis.summary import Summary
from lifeval.report.tables import Column, Table, key_columns


def axis_title(axis: Axis) -> str:
    return "Rate shift" if axis.is_shift else axis.subject.capitalize()


def axis_labels(axis: Axis) -> list[str]:
    if axis.is_shift:
        return [
            f"{round(10_000 * value, 6):+.10g} bp" if value else "0 bp" for value in axis.values
        ]
    return [f"× {value:.10g}" for value in axis.values]


def _named(axis: Axis) -> list[str]:
    return [f"{axis_title(axis)} {label}" for label in axis_labels(axis)]


def held_in_words(grid: BookGrid) -> str:
    held = ", ".join(_named(axis)[0].lower() for axis in grid.held)
    return f"With {held}." if held else ""


def _figures(values: Iterable[float]) -> list[float | None]:
    return [None if math.isnan(value) else float(value) for value in values]


def grid_table(grid: BookGrid, base: float, change: bool = True) -> Table:
    """A row for each value of one axis. With more axes the second runs across, and the cells hold
    the `change` from the `base` reserve, or else the reserve."""
    title, note = f"Grid '{grid.name}'", held_in_words(grid)
    if len(grid.axes) == 1:
        percent = 100 * grid.change / (abs(base) or np.nan)
        figures = zip(base + grid.change, grid.change, percent, strict=True)
        rows = [
            [label, *_figures(row)]
            for label, row in zip(axis_labels(grid.axes[0]), figures, strict=True)
        ]
        columns = [Column("Reserve"), Column("Change"), Column("%", "change")]
        return Table(title, [Column(axis_title(grid.axes[0]), "text"), *columns], rows, note=note)
    down, across, *outer = grid.axes
    values = np.moveaxis(grid.change + (0 if change else base), (0, 1), (-2, -1))
    labels = [axis_labels(axis) for axis in (*outer, down)]
    rows = [
        [*(own[at] for own, at in zip(labels, place, strict=True)), *_figures(values[place])]
        for place in np.ndindex(values.shape[:-1])
    ]
    keys = key_columns([axis_title(axis) for axis in (*outer, down)])
    title += ": change in the reserve" if change else ": the reserve"
    return Table(title, [*keys, *map(Column, _named(across))], rows, note=note, keys=len(keys))


def band_name(first: int, last: int | None) -> str:
    return f"After year {first}" if last is None else f"Years {first} to {last}"


_KEY_RATES = (
    "The rise in the reserve when the forward rates of those years alone fall by one basis point."
)


def key_rates(summary: Summary) -> Table:
    """Of the whole book."""
    sums = _figures(by_group.sum() for by_group in summary.key_rates.values())
    rows = [[band_name(*band), value] for band, value in zip(summary.key_rates, sums, strict=True)]
    total = _figures([np.sum(list(summary.key_rates.values()))])
    return Table(
        "Key rates", [Column("Forward rates", "text"), Column("DV01")], rows, total, _KEY_RATES
    )


def key_rates_by_group(summary: Summary) -> Table:
    values = np.array(list(summary.key_rates.values())).T
    values = np.column_stack([values, values.sum(axis=1)])
    keys, names = key_columns(summary.group_by), [band_name(*band) for band in summary.key_rates]
    return Table(
        "Key rates",
        [*keys, *map(Column, [*names, "All years"])],
        [
            [*group["keys"], *_figures(row)]
            for group, row in zip(summary.groups, values, strict=False)
        ],
        _figures(values.sum(axis=0)),
        f"DV01. {_KEY_RATES}",
        len(keys),
    )
