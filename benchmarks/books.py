"""The synthetic books and jobs, and the I/O floor."""

import re
import shutil
import time
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from measure import Sample
from pyarrow.csv import write_csv

from lifeval.sample import TABLES, starter_job, textbook_job, write_sample
from lifeval.sample.premiums import FOLDER
from lifeval.storage.places import Place

SHOCKS = [
    *(f"rate_shift = {shift}" for shift in (-0.01, -0.005, 0.005, 0.01)),
    *(f"mortality_multiplier = {factor}" for factor in (0.9, 1.1)),
    *(f"decrement_multiplier.lapse = {factor}" for factor in (0.5, 1.5)),
    *(f"expense_multiplier = {factor}" for factor in (0.9, 1.1)),
]
SENSITIVITIES = "".join(f'[[sensitivities]]\nname = "{n}"\n{s}\n' for n, s in enumerate(SHOCKS))

SHIFTS = "".join(
    f'[[sensitivities]]\nname = "{n}"\nrate_shift = {(n - 50.5) / 5000}\n'
    f"per_policy = {str(n % 10 == 0).lower()}\n"
    for n in range(100)
)
TWENTY_SHIFTS = "".join(
    f'[[sensitivities]]\nname = "{n}"\nrate_shift = {(n - 9.5) / 1000}\n' for n in range(20)
)
LADDER = f'[[grids]]\nname = "rates"\nrate_shift = {[(n - 50) / 2500 for n in range(101)]}\n'
CUBE = f"""
[[grids]]
name = "rates by mortality by lapse"
rate_shift = {[(n - 10) / 500 for n in range(21)]}
mortality_multiplier = [0.8, 0.9, 1.0, 1.1, 1.2]
decrement_multiplier.lapse = [0.5, 1.0, 1.5]
"""
MONTHLY_STEPS = "".join(
    f'[products.{kind}]\nfractional = "constant_force"\n'
    for kind in ("term", "whole_life", "endowment")
)

# Credit life on a surplus treaty with risk premiums, and all else on a quota share.
_SURPLUS = 'reinsurance = { retention = 5e6, premium = { table = "tmpi-2023", multiplier = 0.95 } }'
_QUOTA_SHARE = "reinsurance = { share = 0.4, commission = [0.4, 0.05] }"


def reinsured(job):
    def ceded(block):
        return f"{block[0]}{_SURPLUS if block[1] in ('mortgage', 'microloan') else _QUOTA_SHARE}\n"

    return re.sub(r"\[products\.(\w+)\]\n", ceded, job)


class Books:
    def __init__(self, folder: Path):
        self.folder, self._jobs = folder, 0

    def book(self, kind, policies):
        path = self.folder / f"{kind}-{policies}.parquet"
        if not path.exists():
            write_sample(Place(str(path)), policies, kind)
        return path

    def one_row_group(self, book):
        path = self.folder / f"one-group-{book.name}"
        if not path.exists():
            table = pq.read_table(book)
            pq.write_table(table, path, row_group_size=len(table))
        return path

    def tiny_files(self, book, files):
        folder = self.folder / f"tiny-{book.stem}"
        if not folder.exists():
            folder.mkdir()
            table = pq.read_table(book)
            size = len(table) // files
            for number in range(files):
                pq.write_table(table.slice(number * size, size), folder / f"{number:05d}.parquet")
        return folder

    def as_csv(self, book):
        path = book.with_suffix(".csv")
        if not path.exists():
            write_csv(pq.read_table(book), path)
        return path

    def month_apart(self, book):
        """Jobs for November and December on a dated book, and the flags of a close's two tables."""
        november = self.folder / f"november-{book.name}"
        if not november.exists():
            table = pq.read_table(book)
            sold = pc.less(table["issue_date"], pa.scalar(date(2026, 12, 1)))
            pq.write_table(table.filter(sold), november, row_group_size=250_000)
        products = ["term", "whole_life", "endowment", "saver"]
        more = f"[ifrs17]\nfirst_cohort = 2016\n[ifrs17.portfolios.all]\nproducts = {products}\n"
        old, new = (
            self.job(one, more=more + "risk_adjustment.share = 0.1\n") for one in (november, book)
        )
        for job, day in ((old, "2026-11-30"), (new, "2026-12-31")):
            text = job.read_text().replace("2026-12-31", day)
            job.write_text(f'time_in_force = "daily"\n{text}')
        sets = [
            f"{name},{year},remaining,1e9,0,0.05\n"
            for name in products
            for year in range(2016, 2027)
        ]
        opening, actuals = self.folder / "opening.csv", self.folder / "actuals.csv"
        opening.write_text(
            "product,cohort,profitability,csm,loss_component,locked_in_rate\n" + "".join(sets)
        )
        actuals.write_text("portfolio,recoveries\nall,0\n")
        return old, new, ("--opening", opening, "--actuals", actuals)

    def mortgages(self, policies):
        """Jobs for the same loans on one life and on two. A continuing exit, after which nothing
        is paid, sends the first to the paths evaluator."""
        loans = pd.read_parquet(self.book("realistic", 1_000_000)).query("product == 'mortgage'")
        loans = loans[:policies]
        random = np.random.default_rng(1)
        second = {"second_issue_age": loans["issue_age"] + random.integers(-5, 6, len(loans))}
        second["second_sex"] = loans["sex"].map({"M": "F", "F": "M"})
        sides = {"one": ({}, 'continue_after = "death"'), "two": (second, 'lives = "first_death"')}
        jobs = {}
        for name, (columns, key) in sides.items():
            loans.assign(**columns).to_parquet(book := self.folder / f"realistic-{name}.parquet")
            jobs[name] = job = self.job(book)
            job.write_text(job.read_text().replace("mortgage]\n", f"mortgage]\n{key}\n"))
        return jobs

    def job(self, book, scenarios=1000, more=""):
        """The starter job for a realistic book, or else the textbook one."""
        text = textbook_job()
        if "realistic" in book.name:
            text = starter_job()
            for table in TABLES:
                shutil.copy(FOLDER / table, self.folder)
        text = text.replace("portfolio.parquet", book.name)
        text = text.replace("scenarios = 1000", f"scenarios = {scenarios}")
        if scenarios < 1000:
            text += "[risk]\nlevels = [0.75, 0.9, 0.95]\n"
        self._jobs += 1
        path = self.folder / f"job-{self._jobs}.toml"
        path.write_text(text + more)
        return path


def floor(book, results):
    """One Arrow thread reads the book, and writes the real `policies` columns of `results`.

    Start-up is not counted, nor is fetching the columns to write.
    """

    def measure():
        pa.set_cpu_count(1)
        pa.set_io_thread_count(1)
        target, start = results.parent / "floor.parquet", time.perf_counter()
        file = pq.ParquetFile(book)
        for group in range(file.num_row_groups):
            file.read_row_group(group, use_threads=False)
        seconds = time.perf_counter() - start
        parts = sorted((results / "policies").iterdir())
        with pq.ParquetWriter(target, pq.read_schema(parts[0]), use_dictionary=["product"]) as out:
            for part in parts:
                table = pq.read_table(part)
                start = time.perf_counter()
                out.write_table(table, row_group_size=250_000)
                seconds += time.perf_counter() - start
        target.unlink()
        return Sample(seconds)

    return measure
