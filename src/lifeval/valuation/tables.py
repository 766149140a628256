"""The results of rows as an Arrow table."""

from typing import Any

import numpy as np
import pyarrow as pa

from lifeval.arrays import Floats
from lifeval.formats.columns import decoded
from lifeval.inputs.portfolio.overview import Overview
from lifeval.results.schema import POLICY_COLUMNS, REJECTED_COLUMNS


def policies_schema(overview: Overview) -> Any:
    return pa.schema([*overview.keys.items(), *((name, pa.float64()) for name in POLICY_COLUMNS)])


def policies_table(keys: dict[str, Any], columns: dict[str, Floats], overview: Overview) -> Any:
    """The rows of policies/. A premium that cannot be solved is null."""
    arrays = [decoded(keys[name]) for name in overview.keys]
    for name in POLICY_COLUMNS:
        unsolved = name in ("net_premium", "gross_premium") and np.isnan(columns[name].sum())
        arrays.append(pa.array(columns[name], from_pandas=bool(unsolved)))
    return pa.table(arrays, schema=policies_schema(overview))


def left_out_schemas(overview: Overview) -> dict[str, Any]:
    """The tables of rows that were not valued, by file stem."""
    kinds = pa.string(), pa.int64(), overview.keys["policy_id"], pa.string(), pa.string()
    return {"rejected": pa.schema(zip(REJECTED_COLUMNS, kinds, strict=True))}
