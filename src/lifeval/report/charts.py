"""The report's charts, as Plotly figures in JSON. They are drawn in the reader's browser."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np

from lifeval.analysis.grids import BookGrid
from lifeval.arrays import Floats
from lifeval.report.grid_tables import axis_labels, axis_title
from lifeval.report.wording import label, scale_of

Figure = dict[str, Any]
BLUE, ORANGE, GREY, PALE = "#1f5fa8", "#c8601a", "#5b6672", "rgba(31,95,168,0.16)"
_LONGEST_LABEL = 24


def _figure(traces: list[dict[str, Any]], across: str, up: str, **layout: Any) -> Figure:
    def axis(title: str) -> dict[str, Any]:
        return {
            "title": {"text": title},
            "automargin": True,
            "fixedrange": True,
            "exponentformat": "none",
            "separatethousands": True,
            "gridcolor": "#e6e9ed",
        }

    legend = {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"}
    base = {
        "xaxis": axis(across),
        "yaxis": axis(up),
        "height": 330,
        "legend": legend,
        "showlegend": len(traces) > 1,
    }
    return {
        "data": traces,
        "layout": {**base, "margin": {"l": 10, "r": 10, "t": 24, "b": 10}, **layout},
    }


def _scaled(values: Any, title: str, currency: str | None) -> tuple[float, str]:
    scale, word = scale_of(float(np.abs(values).max(initial=0)))
    unit = html.escape(f"{currency or ''} {word}".strip(), quote=False)
    return scale, f"{title} ({unit})" if unit else title


def _bars(names: list[str], series: list[tuple[str, Floats, Any]], across: str) -> Figure:
    """Horizontal bars, the first on top. Plotly reads tags in labels, so names are escaped."""
    positions = list(range(len(names)))
    whole = [html.escape(name, quote=False) for name in names]
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "x": values.tolist(),
            "y": positions,
            "marker": {"color": colour},
            "hovertext": whole,
            "hoverinfo": "x+text",
        }
        for name, values, colour in series
    ]
    figure = _figure(traces, across, "", barmode="stack", height=130 + 28 * len(names))
    cut = [n if len(n) <= _LONGEST_LABEL else n[: _LONGEST_LABEL - 1] + "…" for n in names]
    ticks = [html.escape(name, quote=False) + " " for name in cut]
    figure["layout"]["yaxis"] |= {
        "tickvals": positions,
        "ticktext": ticks,
        "autorange": "reversed",
        "showgrid": False,
        "zeroline": False,
    }
    figure["layout"]["legend"]["traceorder"] = "normal"
    return figure


def histogram(
    values: Floats, marks: dict[str, float], across: str, up: str, currency: str | None
) -> Figure:
    scale, across = _scaled(values, across, currency)
    counts, edges = np.histogram(values / scale, min(max(len(values) // 15, 8), 50))
    bars = {
        "type": "bar",
        "x": ((edges[1:] + edges[:-1]) / 2).tolist(),
        "y": counts.tolist(),
        "marker": {"color": BLUE},
        "showlegend": False,
        "name": up,
    }
    dashes = ["solid", "dot", "dash", "dashdot"]
    lines = [
        {
            "mode": "lines",
            "name": label(name),
            "x": [value / scale] * 2,
            "y": [0, int(counts.max())],
            "line": {"color": ORANGE if number else "#111", "dash": dashes[number % 4]},
        }
        for number, (name, value) in enumerate(marks.items())
    ]
    return _figure([bars, *lines], across, up, bargap=0.05)


def variance_split(rows: list[tuple[str, dict[str, Any]]]) -> Figure:
    rows = [(name, row) for name, row in rows if row["variance"] > 0]
    rates = np.array([100 * row["variance_rates"] / row["variance"] for _, row in rows])
    series = [("Interest rates", rates, BLUE), ("Decrements", 100 - rates, ORANGE)]
    return _bars([name for name, _ in rows], list(series), "Share of variance (%)")


def tornado(rows: list[dict[str, Any]], currency: str | None) -> Figure:
    rows = sorted(rows, key=lambda row: -abs(row["reserve_change"]))
    changes = np.array([row["reserve_change"] for row in rows])
    scale, across = _scaled(changes, "Change in reserve", currency)
    colours = [ORANGE if change > 0 else BLUE for change in changes]
    return _bars([row["basis"] for row in rows], [("Change", changes / scale, colours)], across)


def grid_line(grid: BookGrid, base: float, currency: str | None) -> Figure:
    (axis,), reserves = grid.axes, base + grid.change
    scale, up = _scaled(np.nan_to_num(reserves), "Reserve", currency)
    line = {
        "mode": "lines+markers" if len(reserves) <= 25 else "lines",
        "x": (axis.values * (10_000 if axis.is_shift else 1)).tolist(),
        "y": _with_gaps(reserves / scale),
        "line": {"color": BLUE},
    }
    unit = "basis points" if axis.is_shift else "multiplier"
    return _figure([line], html.escape(f"{axis_title(axis)} ({unit})", quote=False), up)


def grid_heat_map(grid: BookGrid, currency: str | None) -> Figure:
    """The first axis runs down. Orange is a rise in the reserve, as in the other charts."""
    scale, title = _scaled(np.nan_to_num(grid.change), "Change in reserve", currency)
    heat = {
        "type": "heatmap",
        "y": axis_labels(grid.axes[0]),
        "x": axis_labels(grid.axes[1]),
        "z": [_with_gaps(row / scale) for row in grid.change],
        "zmid": 0,
        "colorscale": [[0, BLUE], [0.5, "#fff"], [1, ORANGE]],
        "colorbar": {"title": {"text": title, "side": "right"}, "thickness": 12},
        "hovertemplate": "%{y}, %{x}: %{z:,.2f}<extra></extra>",
    }
    down, across = (html.escape(axis_title(axis), quote=False) for axis in grid.axes)
    figure = _figure([heat], across, down, height=380)
    figure["layout"]["xaxis"] |= {"type": "category", "showgrid": False}
    figure["layout"]["yaxis"] |= {"type": "category", "showgrid": False, "autorange": "reversed"}
    return figure


def _with_gaps(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]


def key_rate_bars(rows: Sequence[Sequence[Any]], currency: str | None) -> Figure:
    """From each band's name and DV01."""
    values = np.array([value or 0.0 for _, value in rows])
    scale, across = _scaled(values, "DV01", currency)
    return _bars([name for name, _ in rows], [("DV01", values / scale, BLUE)], across)


def run_off(years: list[dict[str, Any]], currency: str | None) -> Figure:
    colours = {"premiums": BLUE, "benefits": ORANGE, "expenses": GREY}
    by_year = {name: np.array([year[name] for year in years]) for name in colours}
    scale, up = _scaled(np.concatenate(list(by_year.values())), "Expected amount", currency)
    traces = [
        {
            "type": "bar",
            "name": label(name),
            "x0": 1,
            "y": (values / scale * (1 if name == "premiums" else -1)).tolist(),
            "marker": {"color": colours[name]},
        }
        for name, values in by_year.items()
    ]
    return _figure(
        traces, "Year from the valuation date", up, barmode="relative", hovermode="x unified"
    )


def waterfall(steps: list[tuple[str, float]], currency: str | None, of: str = "Reserve") -> Figure:
    """From the first amount to the last. Where those two would dwarf the steps between them, it
    shows the change alone, since bars that do not start at 0 would mislead."""
    levels = np.cumsum([amount for _, amount in steps[:-1]])
    across, kinds = of, ["absolute", *["relative"] * (len(steps) - 2), "total"]
    if np.ptp(levels) < 0.3 * abs(levels).max():
        steps, levels = [*steps[1:-1], ("Whole change", 0.0)], levels - levels[0]
        across, kinds = "Change", kinds[1:]
    scale, across = _scaled(levels, across, currency)
    amounts = np.array([amount for _, amount in steps]) / scale
    figure = _bars([name for name, _ in steps], [(across, amounts, None)], across)
    del figure["data"][0]["marker"]
    colours = {"increasing": ORANGE, "decreasing": BLUE, "totals": GREY}
    figure["data"][0] |= {
        "type": "waterfall",
        "measure": kinds,
        "hoverinfo": "text+delta",
        "connector": {"line": {"color": GREY, "width": 1}},
        **{name: {"marker": {"color": colour}} for name, colour in colours.items()},
    }
    return figure


def yearly_bars(amounts: Sequence[float], name: str, currency: str | None) -> Figure:
    scale, up = _scaled(np.array(amounts), name, currency)
    bars = {"type": "bar", "name": name, "x0": 1, "y": [one / scale for one in amounts]}
    return _figure(
        [bars | {"marker": {"color": BLUE}}], "Year from the closing date", up, showlegend=False
    )


def rate_fan(percentiles: Floats, varies: bool) -> Figure:
    """The interest earned over each year, annual effective."""
    lowest, low, median, high, highest = percentiles.tolist()
    edge = {"mode": "lines", "line": {"width": 0}, "x0": 1}
    traces: list[dict[str, Any]] = []
    for name, bottom, top, colour in (
        (("5% to 95%", lowest, highest, PALE), ("25% to 75%", low, high, "rgba(31,95,168,0.3)"))
        if varies
        else ()
    ):
        traces.append({**edge, "y": bottom, "showlegend": False, "name": name})
        traces.append({**edge, "y": top, "fill": "tonexty", "fillcolor": colour, "name": name})
    traces.append(
        {
            "mode": "lines" if len(median) > 1 else "markers",
            "x0": 1,
            "y": median,
            "name": "Median" if varies else "Rate",
            "line": {"color": BLUE},
        }
    )
    figure = _figure(traces, "Year", "Rate over the year (%)", hovermode="x unified")
    figure["layout"]["yaxis"]["rangemode"] = "tozero"
    return figure
