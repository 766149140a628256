"""JSON Schemas of the job, the portfolio and the results. `python -m lifeval.schemas DIR`."""

import ast
import inspect
import json
import sys
from collections.abc import Collection, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from lifeval.inputs.portfolio.columns import EVERY_COLUMN
from lifeval.job.fields import Block
from lifeval.job.models import Job
from lifeval.results import schema as results
from lifeval.results.close_schema import CLOSE_FORMAT_VERSION, CLOSE_KEYS, TABLES

_DRAFT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
_TYPES: dict[str, dict[str, Any]] = {
    "id": {"type": ["string", "integer"]},
    "text": {"type": ["string", "null"]},
    "whole": {"type": ["integer", "null"], "minimum": 0},
    "number": {"type": ["number", "null"], "minimum": 0},
    "date": {"type": ["string", "null"], "format": "date"},
}
_ADDED_KEYS = {
    "rows_excluded",
    "sum_assured_excluded",
    "excluded_by_value",
    "kept_inputs",
    "entries",
    "evaluators",
    "booked",
    "products",
    "currencies",
    "largest_policies",
    "controlled_against",
}
_BASIS = {"basis": "The name of the basis; the unshocked one is base."}
_KINDS: dict[str, Any] = {
    **dict.fromkeys(["basis", "grid", "product", "file", "column", "reason"], "string"),
    **dict.fromkeys(["portfolio", "profitability", "model", "start"], "string"),
    **dict.fromkeys(["cohort", "year"], "integer"),
    **dict.fromkeys(["sets", "factors"], "array"),
    "value": ["string", "null"],
    "currency": ["string", "null"],
    "date": ["string", "null"],
    "to_year": ["integer", "null"],
    **dict.fromkeys(["policies", "scenario", "month", "trial", "row", "from_year"], "integer"),
    "policy_id": ["string", "number", "null"],
}


def _row(columns: dict[str, str], more: str = "", optional: Collection[str] = ()) -> dict[str, Any]:
    properties = {
        name: {"type": _KINDS.get(name, ["number", "null"]), "description": text}
        for name, text in columns.items()
    }
    required = [name for name in columns if name not in optional]
    row = {"type": "object", "properties": properties, "required": required}
    return (
        {**row, "description": f"Also holds {more}."}
        if more
        else {**row, "additionalProperties": False}
    )


def _blocks(block: type[Block] = Block) -> Iterator[type[Block]]:
    for kind in block.__subclasses__():
        yield from (kind, *_blocks(kind))


def _key_docstrings(block: type[Block]) -> Iterator[tuple[str, str]]:
    for key, text in pairwise(ast.parse(inspect.getsource(block)).body[0].body):  # type: ignore[attr-defined]
        if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr):
            yield ast.unparse(key.target), inspect.cleandoc(ast.literal_eval(text.value))


def _job_schema() -> dict[str, Any]:
    """With each key's docstring. Pydantic could read those, but would at every start."""
    schema = Job.model_json_schema()
    parts = {**schema["$defs"], Job.__name__: schema}
    texts = {block: dict(_key_docstrings(block)) for block in _blocks()}
    for block in (each for each in texts if each.__name__ in parts):
        keys = parts[block.__name__]["properties"]
        for parent in reversed(block.__mro__):
            for key, text in texts.get(parent, {}).items():
                keys[block.model_fields[key].alias or key]["description"] = text
    return schema


def schemas() -> dict[str, dict[str, Any]]:
    """By file name. A table is described by the schema of one row."""
    portfolio = {
        "title": "A row of a clean lifeval portfolio",
        "type": "object",
        "properties": {
            n: {**_TYPES[one.kind], "description": one.meaning} for n, one in EVERY_COLUMN.items()
        },
        "required": ["policy_id", "product", "sum_assured"],
        "allOf": [
            {"anyOf": [{"required": ["issue_age"]}, {"required": ["birth_date", "issue_date"]}]},
            {"anyOf": [{"required": [n]} for n in ("duration", "duration_months", "issue_date")]},
        ],
    }
    identity = {"policy_id": "As it came.", "product": "The job's name for the product."}
    groups, tails = "the group_by columns", "quantile_LEVEL and cte_LEVEL for each risk level"
    # Results of the first release lack these.
    added = {*results.TOTAL_COLUMNS, *results.CASHFLOW_COLUMNS} - results.RESERVED
    tables = {
        "policies": _row(
            {**identity, **results.POLICY_COLUMNS}, groups, {*added, "sum_assured", "exchange_rate"}
        ),
        "summary": _row({**_BASIS, **results.TOTAL_COLUMNS}, f"{groups}, and {tails}", added),
        "total": _row({**_BASIS, **results.TOTAL_COLUMNS}, tails, added),
        "distribution": _row({**_BASIS, **results.DISTRIBUTION_COLUMNS}),
        "cashflows": _row(
            {**_BASIS, **results.CASHFLOW_COLUMNS},
            f"{groups}, and benefits_NAME for each decrement",
            added,
        ),
        "forecast": _row(
            {**_BASIS, **results.CASHFLOW_COLUMNS, **results.FORECAST_COLUMNS},
            f"{groups}, and benefits_NAME for each decrement",
            {"recoveries", "reinsurance_premiums"},
        ),
        "simulation": _row({"trial": "From 0.", "loss": "The book's loss, in present value."}),
        "rejected": _row(results.REJECTED_COLUMNS),
        "excluded": _row(results.EXCLUDED_COLUMNS),
        "booked": _row(results.BOOKED_COLUMNS, "the columns of booked.by"),
        "grids": _row(results.GRID_COLUMNS, f"{groups}, and NAME_multiplier for each decrement"),
        "key_rates": _row(results.KEY_RATE_COLUMNS, groups),
        "run": {
            "type": "object",
            "properties": {
                name: {"type": kind, "description": text}
                for name, (kind, text) in results.MANIFEST_KEYS.items()
            },
            "required": [name for name in results.MANIFEST_KEYS if name not in _ADDED_KEYS],
            "additionalProperties": False,
        },
    }
    title = f"A lifeval result folder, format_version {results.FORMAT_VERSION}"
    return {
        "job.schema.json": {**_DRAFT, **_job_schema()},
        "portfolio.schema.json": {**_DRAFT, **portfolio},
        "results.schema.json": {**_DRAFT, "title": title, "$defs": tables},
        "close.schema.json": _close_schema(),
    }


def _close_schema() -> dict[str, Any]:
    keys = {name: {"type": kind, "description": text} for name, (kind, text) in CLOSE_KEYS.items()}
    parts = {name: _row(columns) for name, columns in TABLES.items()}
    parts["sets"]["properties"]["month"]["type"] = ["integer", "null"]
    parts["run"] = {"type": "object", "properties": keys, "required": list(keys)}
    title = f"A lifeval IFRS 17 close, close_format_version {CLOSE_FORMAT_VERSION}"
    return {**_DRAFT, "title": title, "$defs": parts}


if __name__ == "__main__":
    for file, schema in schemas().items():
        Path(sys.argv[1], file).write_text(json.dumps(schema, indent=2) + "\n")
