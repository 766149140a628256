"""The packaged jobs, and the premiums that they give a sample."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval.inputs.portfolio.memory import batch_of
from lifeval.job.assumptions import Flat
from lifeval.job.load import load_job
from lifeval.job.resolve import resolve
from lifeval.valuation.admission import admit

FOLDER = Path(__file__).parent
STARTER, TEXTBOOK = FOLDER / "starter.toml", FOLDER / "textbook.toml"
INSURER = FOLDER / "insurer.toml"


def valuation_date(job: Path) -> np.datetime64:
    return np.datetime64(str(load_job(job).valuation_date), "D")


def premiums(table: Any, job: Path) -> Any:
    """Each row's gross premium on that job at a flat 5%, rounded up to whole thousands."""
    flat = Flat(model="flat", rate=0.05)
    resolved = resolve(load_job(job).model_copy(update={"rates": flat}))
    batch, overview = batch_of(table, "the sample", resolved.layout)
    admitted = admit(batch, resolved.layout, overview, tuple(resolved.bases()))
    prices = admitted.prices
    premium = prices.tariff(0).gross_premium(prices.row_entry, admitted.book.sum_assured)
    return pa.array(np.ceil(premium / 1000) * 1000)
