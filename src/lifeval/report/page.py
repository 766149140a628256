"""report.html: one self-contained page, made from a run's aggregates."""

import importlib.util
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pyarrow.compute as pc

from lifeval.errors import counted
from lifeval.job.resolve import Resolved
from lifeval.job.wording import mortality_in_words, rates_in_words, settings, shock_in_words
from lifeval.report import charts, wording

_MOST_GROUPS, _MOST_BARS, _MOST_FILES = 200, 15, 20


def _plotly() -> str:
    """The chart library's own script. The Python package around it is slow to import."""
    package = importlib.util.find_spec("plotly")
    assert package is not None and package.origin is not None
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")


def render(manifest: dict[str, Any], tables: dict[str, Any], resolved: Resolved) -> str:
    def base(name: str) -> Any:
        return tables[name].filter(pc.equal(tables[name]["basis"], "base"))

    job, keys = resolved.job, list(resolved.layout.group_by)
    total, *shocked = tables["total"].to_pylist()
    summary = base("summary")
    largest = np.argsort(-abs(summary["reserve"].to_numpy()), kind="stable")[:_MOST_GROUPS]
    groups = [
        (wording.group_name(row, keys), row) for row in summary.take(largest).to_pylist() if keys
    ]
    quantiles = [name for name in total if name.startswith("quantile_")]
    scenarios, flows, figures = resolved.assumptions[0].scenarios, base("cashflows"), {}
    if total["variance_rates"] > 0:
        marks = {name: total[name] for name in ["reserve", *quantiles]}
        reserves = base("distribution")["reserve"].to_numpy()
        figures["distribution"] = charts.histogram(reserves, marks, "Reserve", "Scenarios")
    if simulated := manifest["simulation"]:
        marks = {name: simulated[name] for name in ["mean", *quantiles]}
        figures["simulation"] = charts.histogram(
            tables["simulation"]["loss"].to_numpy(), marks, "Loss", "Trials"
        )
    if total["variance"] > 0:
        figures["variance"] = charts.variance_split([("Whole book", total), *groups[:_MOST_BARS]])
    if shocked:
        figures["tornado"] = charts.tornado(shocked)
    if len(flows):
        year = flows["month"].to_numpy() // 12
        names = "premiums", "benefits", "expenses"
        figures["run-off"] = charts.run_off(
            {n: np.bincount(year, flows[n].to_numpy()).astype(float) for n in names}
        )
        if years := min(max(int(year.max()), 1), scenarios.months // 12):
            figures["rates"] = charts.rate_fan(scenarios, years)

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lifeval.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        one.__name__: one
        for one in (wording.figure, wording.short, wording.percent, wording.label, counted)
    }
    files = [*manifest["inputs"]["portfolio"][:_MOST_FILES], *manifest["inputs"]["assumptions"]]
    return environment.get_template("report.html.jinja").render(
        run=manifest,
        total=total,
        shocked=list(zip(shocked, map(shock_in_words, job.sensitivities), strict=True)),
        groups=groups,
        group_count=len(summary),
        keys=keys,
        levels=[name.removeprefix("quantile_") for name in quantiles],
        figures=figures,
        mortality=mortality_in_words(job.mortality),
        rates=rates_in_words(job),
        reserve=settings(job.reserve) or "method = gross_premium",
        products={name: settings(product) for name, product in job.products.items()},
        files=files,
        more_files=max(len(manifest["inputs"]["portfolio"]) - _MOST_FILES, 0),
        plotly=_plotly(),
    )
