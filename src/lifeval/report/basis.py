"""The basis of a run in words, for the report and the workbook."""

from collections.abc import Iterator, Mapping
from typing import Any

from lifeval.analysis.summary import Summary
from lifeval.errors import counted, listing
from lifeval.job import wording

Lines = list[tuple[str, str]]
_TIMES = {
    "daily": "daily, at the close of the valuation date",
    "whole_months": "in whole months, before anything due on the valuation date is paid",
}


def assumptions(summary: Summary) -> Lines:
    job, manifest = summary.job, summary.manifest
    lines = [
        ("Job", manifest["job_file"]),
        ("Method", wording.reserve_in_words(job["reserve"])),
        ("Time in force", _TIMES[job.get("time_in_force", "whole_months")]),
        ("Mortality", wording.mortality_in_words(job["mortality"])),
        ("Interest", wording.rates_in_words(job["rates"])),
    ]
    for name, block in job.get("currencies", {}).items():
        rate = f"{block['exchange_rate']:,.15g} {job['currency']} for one"
        lines.append((f"Currency {name}", f"{rate}; {wording.rates_in_words(block['rates'])}"))
    lines += [
        (f"Fund {name}", wording.in_keys(block)) for name, block in job.get("funds", {}).items()
    ]
    if "booked" in job:
        lines.append(("Booked reserve", wording.booking_in_words(job["booked"])))
    for key, subject in (("where", "Rows kept"), ("exclude", "Rows excluded")):
        lines += [
            (subject, f"{name} = {listing(values)}") for name, values in job.get(key, {}).items()
        ]
    lines += [
        (f"Basis '{shock['name']}'", wording.shock_in_words(shock))
        for shock in job["sensitivities"]
    ]
    if manifest["unused_columns"]:
        lines.append(("Columns not used", ", ".join(manifest["unused_columns"])))
    cluster = manifest["cluster"]
    workers = f"{counted(cluster['workers'], 'worker')} ({cluster['kind']})"
    return [*lines, ("Software", f"lifeval {manifest['versions']['build']}, {workers}")]


def products(summary: Summary) -> dict[str, dict[str, str]]:
    """Each product's terms, and the evaluator that valued it."""
    evaluators = summary.manifest.get("evaluators", {})
    return {
        name: wording.product_in_words(keys)
        | ({"Evaluator": evaluators[name]} if name in evaluators else {})
        for name, keys in summary.products.items()
    }


def inputs(summary: Summary, most_files: int) -> Lines:
    """Each file with its fingerprint, and how a table was read."""
    files = summary.manifest["inputs"]
    lines = [line for file in files["portfolio"][:most_files] for line in _file("Portfolio", file)]
    if (more := len(files["portfolio"]) - most_files) > 0:
        lines.append(("Portfolio", f"and {counted(more, 'more file')}, listed in run.json"))
    return lines + [line for file in files["assumptions"] for line in _file("Table", file)]


def _file(subject: str, file: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    marks = {"sha256": "SHA-256", "etag": "ETag"}
    mark = "".join(f" ({name} {file[key][:16]})" for key, name in marks.items() if file.get(key))
    yield subject, file["file"] + mark
    for reading in file.get("readings", ()):
        yield "read as", reading["text"]
