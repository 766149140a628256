"""Seeded synthetic portfolios, and the starter job that values them."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifeval.errors import InputError
from lifeval.formats.parquet import parquet_writer
from lifeval.sample import insurer, realistic, textbook
from lifeval.sample.premiums import FOLDER, STARTER, TEXTBOOK
from lifeval.storage.places import Place

ROW_GROUP = 250_000
TABLES = ("cash-values.csv", "lapses.csv", "stages.csv")
_LABEL = {"lifeval": "Synthetic data from `lifeval sample`: no row describes a real person."}


def starter_job() -> str:
    """It values a sample of any kind but insurer, with `TABLES` beside it."""
    return STARTER.read_text("utf-8")


def textbook_job() -> str:
    """It prices the dated and rated kinds, counts whole months and needs no other file."""
    return TEXTBOOK.read_text("utf-8")


def _rows(start: int, size: int, kind: str, seed: int) -> Any:
    random = np.random.default_rng([seed, start])
    numbers = pa.array(np.arange(start + 1, start + size + 1)).cast(pa.string())
    ids = pc.binary_join_element_wise("SYN", pc.utf8_lpad(numbers, 9, "0"), "-")
    if kind in ("realistic", "insurer"):
        return pa.table((realistic if kind == "realistic" else insurer).columns(size, random, ids))
    return pa.table(textbook.columns(start, size, kind, random, ids))


def write_sample(place: Place, policies: int, kind: str = "dated", seed: int = 1) -> None:
    if not place.name.lower().endswith((".parquet", ".parq", ".pq")):
        raise InputError(f"{place}: a sample is Parquet, so its name must end in .parquet.")
    place.parent.make_folder()
    with parquet_writer(place, _rows(0, 4, kind, seed).schema.with_metadata(_LABEL)) as writer:
        for start in range(0, policies, ROW_GROUP):
            writer.write_table(_rows(start, min(ROW_GROUP, policies - start), kind, seed))


def write_starter(folder: Place) -> None:
    for name in ("job.toml", "portfolio.parquet", *TABLES):
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists already. Choose another folder.")
    if folder.exists() and not folder.is_folder():
        raise InputError(f"{folder} is a file. Name a folder.")
    write_sample(folder / "portfolio.parquet", 10_000, "realistic")
    for name in TABLES:
        (folder / name).write((FOLDER / name).read_bytes())
    (folder / "job.toml").write(starter_job().encode())
