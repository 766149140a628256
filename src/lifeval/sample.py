"""Seeded synthetic portfolios, and the starter job that values them."""

import tomllib
from importlib import resources
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifeval.errors import InputError
from lifeval.formats.parquet import parquet_writer
from lifeval.inputs.portfolio.memory import batch_of
from lifeval.job.load import job_from
from lifeval.job.resolve import resolve
from lifeval.storage.places import Place
from lifeval.valuation.admission import admit

ROW_GROUP = 250_000
_PRODUCTS = pa.array(["term", "whole_life", "endowment", "saver"])
_LIFETIME = 112
_LABEL = {"lifeval": "Synthetic data from `lifeval sample`: no row describes a real person."}


def starter_job() -> str:
    return resources.files("lifeval").joinpath("starter.toml").read_text("utf-8")


def _with_premiums(table: Any) -> Any:
    """The starter job's gross premium at a flat 5%, in whole thousands."""
    keys = {**tomllib.loads(starter_job()), "rates": {"model": "flat", "rate": 0.05}}
    resolved = resolve(job_from(keys, "the starter job"))
    batch, overview = batch_of(table, "the sample", resolved.layout)
    admitted = admit(batch, resolved.layout, overview, tuple(resolved.bases()))
    premium = admitted.prices.tariffs[0].gross_premium(
        admitted.prices.row_entry, admitted.book.sum_assured
    )
    return table.append_column("premium", pa.array(np.ceil(premium / 1000) * 1000))


def _rows(start: int, size: int, kind: str, seed: int) -> Any:
    random = np.random.default_rng([seed, start])
    product = random.permutation(np.arange(start, start + size) % 4)
    age, term = random.integers(18, 61, size), 5 * random.integers(1, 7, size)
    years = np.where(product == 1, _LIFETIME - age, term)
    digits = pc.utf8_lpad(
        pa.array(np.arange(start + 1, start + size + 1)).cast(pa.string()), 9, "0"
    )
    columns = {
        "policy_id": pc.binary_join_element_wise("SYN", digits, "-"),
        "product": _PRODUCTS.take(product),
        "sex": pa.array(["M", "F"]).take(random.integers(0, 2, size)),
        "issue_age": age,
        "term": pa.array(term, mask=product == 1),
        "sum_assured": 1e6 * np.round(np.clip(random.lognormal(5.3, 0.8, size), 10, 5000)),
    }
    if kind == "annual":
        return pa.table({**columns, "duration": random.integers(0, years)})
    # A month short of the term, since a duration runs to the next monthly anniversary.
    days = random.integers(0, 365 * years - 31)
    today = np.datetime64(tomllib.loads(starter_job())["valuation_date"])
    columns |= {"issue_date": today - days, "premium_frequency": random.choice([1, 2, 4, 12], size)}
    table = _with_premiums(pa.table(columns))
    if kind == "rated":
        table = table.append_column(
            "mortality_multiplier", pa.array(random.uniform(0.7, 2.5, size))
        )
    return table


def write_sample(place: Place, policies: int, kind: str = "dated", seed: int = 1) -> None:
    """Equal shares of term, whole life, endowment and the starter job's `saver`."""
    if not place.name.lower().endswith((".parquet", ".parq", ".pq")):
        raise InputError(f"{place}: a sample is Parquet, so its name must end in .parquet.")
    place.parent.make_folder()
    with parquet_writer(place, _rows(0, 4, kind, seed).schema.with_metadata(_LABEL)) as writer:
        for start in range(0, policies, ROW_GROUP):
            writer.write_table(_rows(start, min(ROW_GROUP, policies - start), kind, seed))


def write_starter(folder: Place) -> None:
    for name in ("job.toml", "portfolio.parquet"):
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists already. Choose another folder.")
    if folder.exists() and not folder.is_folder():
        raise InputError(f"{folder} is a file. Name a folder.")
    write_sample(folder / "portfolio.parquet", 10_000)
    (folder / "job.toml").write(starter_job().encode())
