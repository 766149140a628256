"""The results of rows as an Arrow table."""

from typing import Any

import numpy as np
import pyarrow as pa

from lifeval.arrays import Floats
from lifeval.formats.columns import decoded
from lifeval.inputs.portfolio.overview import Overview
from lifeval.results.schema import EXCLUDED_COLUMNS, POLICY_COLUMNS, REJECTED_COLUMNS, result_name


def _value_names(overview: Overview) -> list[str]:
    return [name for name in POLICY_COLUMNS if name not in overview.absent_results]


def policies_schema(overview: Overview) -> Any:
    values = [(result_name(name, overview.keys), pa.float64()) for name in _value_names(overview)]
    return pa.schema([*overview.keys.items(), *values])


def policies_table(
    keys: dict[str, Any], columns: dict[str, Floats], overview: Overview, coded: bool = False
) -> Any:
    """The rows of policies/. An unsolved premium, or a floor that a product lacks, is null.

    If `coded`, the product stays a dictionary, for `open_writer`.
    """
    schema, arrays = policies_schema(overview), []
    for position, name in enumerate(overview.keys):
        if coded and name == "product":
            schema = schema.set(position, pa.field(name, keys[name].type))
            arrays.append(keys[name])
        else:
            arrays.append(decoded(keys[name]))
    for name in _value_names(overview):
        if name in columns:
            gaps = name.endswith(("_premium", "_factor", "_value")) and np.isnan(
                columns[name].sum()
            )
            arrays.append(pa.array(columns[name], from_pandas=bool(gaps)))
        else:
            arrays.append(pa.nulls(len(arrays[0]), pa.float64()))
    return pa.table(arrays, schema=schema)


def left_out_schemas(overview: Overview) -> dict[str, Any]:
    """The tables of rows that were not valued, by file stem."""
    kinds = pa.string(), pa.int64(), overview.keys["policy_id"], pa.string(), pa.string()
    tables = {"rejected": REJECTED_COLUMNS, "excluded": EXCLUDED_COLUMNS}
    return {name: pa.schema(zip(columns, kinds, strict=True)) for name, columns in tables.items()}
