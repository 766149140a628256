"""Every benchmark, as ratios measured side by side: `make bench`, or name some to run."""

import argparse
import io
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest.mock import patch

import kernels
import numpy as np
import pandas as pd
import peers
import psutil
import savings
import traffic
from books import (
    CUBE,
    LADDER,
    MONTHLY_STEPS,
    SENSITIVITIES,
    SHIFTS,
    TWENTY_SHIFTS,
    Books,
    floor,
    reinsured,
)
from measure import LIFEVAL, command, estimated, lifeval_run, side_by_side, source_of, timed
from shares import shares

MILLION = 1_000_000


class Suite:
    def __init__(self, folder, rounds):
        self.books, self.folder, self.rounds = Books(folder), folder, rounds
        self.missed = []

    def run(self, book, name="results", workers=2, memory=False, **job):
        return lifeval_run(self.books.job(book, **job), self.folder / name, workers, memory=memory)

    def compare(self, **sides):
        return side_by_side(self.rounds, **sides).values()

    def report(self, name, top, bottom, most=None, least=None, unit="s"):
        ratio = top / bottom
        bounds = {"at least": least, "at most": most}
        target = ", ".join(f"{word} {bound}×" for word, bound in bounds.items() if bound) or "none"
        if ratio > (most or np.inf) or ratio < (least or 0):
            self.missed.append(name)
            target += " MISSED"
        print(
            f"| {name} | {top:,.5g} {unit} | {bottom:,.5g} {unit} | {ratio:.2f}× | {target} |",
            flush=True,
        )

    def stages(self, name, sample):
        parts = ", ".join(f"{stage} {value:.2f}" for stage, value in sample.facts.items())
        print(f"  {name}: {parts}, elapsed {sample.seconds:.2f}", file=sys.stderr)

    def same_totals(self, *names):
        totals = [pd.read_parquet(self.folder / name / "total.parquet").iloc[0] for name in names]
        np.testing.assert_allclose(
            [one["reserve"] for one in totals], totals[0]["reserve"], rtol=1e-11
        )

    def annual(self):
        book = self.books.book("annual", 10 * MILLION)
        ours, least, few, many, shocked = self.compare(
            ours=self.run(book),
            floor=floor(book, self.folder / "results"),
            few=self.run(book, "few", scenarios=100),
            many=self.run(book, "many", scenarios=10_000),
            shocked=self.run(book, "shocked", more=SENSITIVITIES),
        )
        self.same_totals("results", "few", "many", "shocked")
        self.report("annual, 10 million, against the floor", ours.seconds, least.seconds, 1.3)
        self.report("the same, 10,000 scenarios against 100", many.seconds, few.seconds, 1.3)
        self.report("the same, ten sensitivities against none", shocked.seconds, ours.seconds, 2.5)
        self.stages("annual", ours)
        self.stages("10,000 scenarios", many)
        written = sum(part.stat().st_size for part in (self.folder / "results/policies").iterdir())
        read, written = (size / (10 * MILLION) for size in (book.stat().st_size, written))
        print(f"  bytes for each policy: {read:.0f} read, {written:.0f} written", file=sys.stderr)

    def dated(self):
        book = self.books.book("dated", 2 * MILLION)
        two, least, one = self.compare(
            two=self.run(book),
            floor=floor(book, self.folder / "results"),
            one=self.run(book, "one", 1),
        )
        self.same_totals("results", "one")
        self.report("dated, 2 million, against the floor", two.seconds, least.seconds, 12)
        self.report(
            "the same, 1 worker against 2, start-up apart",
            one.facts["value"],
            two.facts["value"],
            least=1.7,
        )
        self.stages("dated", two)

    def large(self):
        book = self.books.book("dated", 10 * MILLION)
        release = source_of("a644b3a", self.folder)
        ours, least, earlier = self.compare(
            ours=self.run(book),
            floor=floor(book, self.folder / "results"),
            earlier=lifeval_run(self.books.job(book), self.folder / "earlier", env=release),
        )
        self.same_totals("results", "earlier")
        self.report("dated, 10 million, against the floor", ours.seconds, least.seconds, 3)
        self.report(
            "the same: commit a644b3a against this", earlier.seconds, ours.seconds, least=1.4
        )
        self.stages("dated, 10 million", ours)

    def bases(self):
        book = self.books.book("realistic", 10_000)
        one, two = self.compare(
            one=self.run(book, "one", 1, more=TWENTY_SHIFTS), two=self.run(book, more=TWENTY_SHIFTS)
        )
        tables = (
            pd.read_parquet(self.folder / name / "summary.parquet") for name in ("one", "results")
        )
        pd.testing.assert_frame_equal(*tables, check_exact=True)
        name = "realistic, 10,000, under 20 rate shifts: 1 worker against 2"
        self.report(name, one.seconds, two.seconds, least=1.6)
        self.stages("20 shifts", two)

    def grids(self):
        book = self.books.book("realistic", MILLION)
        base, ladder, cube = self.compare(
            base=self.run(book, memory=True),
            ladder=self.run(book, "ladder", memory=True, more=LADDER),
            cube=self.run(book, "cube", memory=True, more=CUBE),
        )
        name = "realistic, 1 million: a grid of 101 rate shifts against none"
        self.report(name, ladder.seconds, base.seconds, 1.5)
        self.report("the same: 21 rates × 5 mortality × 3 lapse", cube.seconds, base.seconds, 6)
        peak = max(ladder.facts["memory"], cube.facts["memory"])
        self.report("their peak memory against 1.5 GiB", peak, 1536, 1, unit="MiB")

    def estimates(self):
        book = self.books.book
        jobs = {
            "dated, 20 million": self.books.job(book("dated", 20 * MILLION)),
            "realistic, 10,000, under 40 shifts": self.books.job(
                book("realistic", 10_000), more="[[".join(SHIFTS.split("[[")[:41])
            ),
            "dated, 2 million, ten sensitivities": self.books.job(
                book("dated", 2 * MILLION), more=SENSITIVITIES
            ),
            "annual, 10 million, 20 shifts": self.books.job(
                book("annual", 10 * MILLION), more=TWENTY_SHIFTS
            ),
            "realistic, 2 million, a grid": self.books.job(
                book("realistic", 2 * MILLION), more=CUBE
            ),
        }
        for name, job in jobs.items():
            run = estimated(job, self.folder / "results")()
            said = run.facts["estimate"]
            self.report(f"the time estimate against the run: {name}", said, run.seconds, 2, 0.5)

    def realistic(self):
        books = {kind: self.books.book(kind, MILLION) for kind in ("realistic", "dated")}
        realistic, dated = self.compare(
            **{k: self.run(book, memory=True) for k, book in books.items()}
        )
        self.report("realistic against dated, 1 million", realistic.seconds, dated.seconds, 3)
        self.report(
            "its peak memory against 1.5 GiB", realistic.facts["memory"], 1536, 1, unit="MiB"
        )
        self.stages("realistic", realistic)

    def shifts(self):
        job = self.books.job(self.books.book("realistic", 10_000), more=SHIFTS)
        with traffic.s3_server() as (s3, env, _):
            bucket = s3.create_bucket(Bucket="shifts")
            flags = "--quiet", "--workers", 2, "--output", "s3://shifts/results"
            # One round: each side runs for minutes.
            disk, objects = side_by_side(
                1,
                disk=lifeval_run(job, self.folder / "results", memory=True),
                objects=command(*LIFEVAL, "run", job, *flags, memory=True, env=env),
            ).values()
            total = io.BytesIO(bucket.Object("results/total.parquet").get()["Body"].read())
        assert pd.read_parquet(total).equals(pd.read_parquet(self.folder / "results/total.parquet"))
        name = "realistic, 10,000, under 100 rate shifts: peak memory against 1 GiB"
        self.report(name, disk.facts["memory"], 1024, 1, unit="MiB")
        self.report("the same, written to S3", objects.facts["memory"], 1024, 1, unit="MiB")
        self.report("the same: time on S3 against a disk", objects.seconds, disk.seconds)

    def kernel(self):
        ours, peer = self.compare(**kernels.dynamic_sides(self.folder))
        name = "dynamic lapse, 4,000 × 1,000 scenarios: a numpy walk against `lifeval.value`"
        self.report(name, peer.seconds, ours.seconds, least=10)
        ours, peer = self.compare(**kernels.term_sides(self.folder))
        name = "1 million rated term policies: `lifeval.value` against a Numba loop"
        self.report(name, ours.seconds, peer.seconds, 6)

    def paths(self):
        _, job = kernels.dynamic_job(self.folder, 100_000)
        lifeval_run(kernels.dynamic_job(self.folder, 10)[1], self.folder / "results", None)()
        # One round: each side runs for minutes.
        one, whole, two, split = side_by_side(
            1,
            one=lifeval_run(job, self.folder / "one", 1),
            whole=kernels.split_loop(1),
            two=lifeval_run(job, self.folder / "results", 2),
            split=kernels.split_loop(2),
        ).values()
        self.same_totals("results", "one")
        gain, plain = one.facts["value"] / two.facts["value"], whole.seconds / split.seconds
        self.report(
            "dynamic lapse, 100,000: 1 worker against 2, start-up apart",
            one.facts["value"],
            two.facts["value"],
        )
        self.report("that gain against a plain loop's", gain, plain, least=0.9, unit="×")

    def compiling(self):
        jobs = {
            "the sample job": self.books.job(self.books.book("realistic", 10_000)),
            "a job with dynamic lapses": kernels.dynamic_job(self.folder, 10)[1],
        }
        for name, job in jobs.items():
            run = lifeval_run(job, self.folder / "results", None)
            with (
                tempfile.TemporaryDirectory() as cache,
                patch.dict(os.environ, NUMBA_CACHE_DIR=cache),
            ):
                first, later = run(), run()
            self.report(
                f"{name}: a first run, which compiles, against the next",
                first.seconds,
                later.seconds,
            )

    def movement(self):
        """A month on, with new mortality and rates. The valuations that it needs are those of the
        old book, of the same a month on, on the new mortality, and of the new book."""
        book, results = self.books.book("dated", 10 * MILLION), self.folder / "results"
        old, new = self.books.job(book), self.books.job(book)
        later = (
            new.read_text().replace("2026-12-31", "2027-01-31").replace("r0 = 0.06", "r0 = 0.05")
        )
        new.write_text(
            later.replace('table = "tmpi-2023"', 'table = "tmpi-2023"\nmultiplier = 0.95')
        )
        before, after, moved = side_by_side(
            1,
            before=lifeval_run(old, self.folder / "one"),
            after=lifeval_run(new, results, statuses=(0, 3)),
            moved=command(
                *LIFEVAL,
                "movement",
                self.folder / "one",
                results,
                "-q",
                "--workers",
                2,
                memory=True,
            ),
        ).values()
        needed = 2 * (before.seconds + after.seconds)
        self.report(
            "`movement`, 10 million, against its four valuations as runs",
            moved.seconds,
            needed,
            1.5,
        )
        self.report("its peak memory against 1.5 GiB", moved.facts["memory"], 1536, 1, unit="MiB")

    def close(self):
        """A month on. The valuations that it needs are those of the two books."""
        book = self.books.book("dated", 10 * MILLION)
        old, new, files = self.books.month_apart(book)
        sides = [self.folder / name for name in ("one", "results")]
        output = self.folder / "close"
        shutil.rmtree(output, ignore_errors=True)
        close = command(
            *LIFEVAL, "ifrs17", *sides, *files, "-o", output, "-q", "--workers", 2, memory=True
        )
        before, after, closed, again = side_by_side(
            1,
            before=lifeval_run(old, sides[0]),
            after=lifeval_run(new, sides[1]),
            closed=close,
            again=close,
        ).values()
        name = "`ifrs17`, 10 million, against its two valuations as runs"
        self.report(name, closed.seconds, before.seconds + after.seconds, 1.5)
        self.report("its peak memory against 1.5 GiB", closed.facts["memory"], 1536, 1, unit="MiB")
        self.report("the same close again, against the first", again.seconds, closed.seconds)

    def rated(self):
        sides = {kind: self.run(self.books.book(kind, 500_000)) for kind in ("rated", "dated")}
        rated, dated = self.compare(**sides)
        self.report("rated against dated, 500,000", rated.seconds, dated.seconds, 4)

    def scaling(self):
        small, large = (self.books.book("annual", n * MILLION) for n in (1, 10))
        small, large = self.compare(
            small=self.run(small, memory=True), large=self.run(large, memory=True)
        )
        self.report("10 million against 1 million: time", large.seconds, small.seconds, 10)
        peak = large.facts["memory"]
        self.report(
            "the same: peak memory of any process", peak, small.facts["memory"], 1.5, unit="MiB"
        )
        self.report("that peak against 1.5 GiB", peak, 1536, 1, unit="MiB")

    def layouts(self):
        book = self.books.book("annual", 4 * MILLION)
        usual, huge, tiny = self.compare(
            usual=self.run(book),
            huge=self.run(self.books.one_row_group(book), "huge"),
            tiny=self.run(self.books.tiny_files(book, 4000), "tiny"),
        )
        self.same_totals("results", "huge", "tiny")
        for name, one in (("one row group", huge), ("4,000 files", tiny)):
            self.report(f"annual, 4 million, {name} against 16 groups", one.seconds, usual.seconds)
            self.report(
                "the same: task time against elapsed (2 is even)",
                one.facts["tasks"],
                one.facts["value"],
            )

    def slower(self):
        book = self.books.book("dated", 500_000)
        usual, text, monthly = self.compare(
            usual=self.run(book),
            text=self.run(self.books.as_csv(book), "text"),
            monthly=self.run(book, "monthly", more=MONTHLY_STEPS),
        )
        self.same_totals("results", "text")
        self.report("dated, 500,000, CSV against Parquet", text.seconds, usual.seconds)
        self.report("the same, `constant_force` against `uniform`", monthly.seconds, usual.seconds)

    def simulation(self):
        def draw():
            random, block = np.random.default_rng(1), np.empty(100_000)
            for _ in range(1000):
                random.random(out=block)

        book = self.books.book("annual", 100_000)
        ours, uniforms = self.compare(
            ours=self.run(book, more="[simulation]\ntrials = 1000\n"), uniforms=timed(draw)
        )
        self.report(
            "100,000 × 1,000 trials against numpy's uniforms", ours.seconds, uniforms.seconds, 20
        )
        self.stages("simulation", ours)

    def startup(self):
        ours, imports = self.compare(
            ours=self.run(self.books.book("realistic", 10_000), workers=None),
            imports=command(sys.executable, "-c", "import pandas, pyarrow.parquet, distributed"),
        )
        self.report("the sample job against the imports", ours.seconds, imports.seconds, 5)
        traced = [LIFEVAL[0], "-X", "importtime", *LIFEVAL[1:], "--help"]
        loaded = set(
            subprocess.run(traced, capture_output=True, text=True, check=True).stderr.split()
        )
        assert not loaded & {"dask", "distributed", "pandas"}, "--help imports Dask or pandas"

    def lifelib(self):
        if not peers.CASE.exists():
            print(f"  lifelib: skipped, as {peers.CASE} is absent", file=sys.stderr)
            return
        ours, peer = self.compare(**peers.lifelib_sides(self.folder))
        self.report(
            "lifelib against `lifeval.value`, 8,233 points", peer.seconds, ours.seconds, least=20
        )

    def accounts(self):
        for name, sides, least in (
            ("`CashValue_ME`, 10,000 points", savings.cash_value_sides, 100),
            ("`CashValue_ME_EX4`, 100 points × 1,000 scenarios", savings.guarantee_sides, 50),
            (
                "`CashValue_ME_EX4`, where only ours has deaths, lapses and charges",
                partial(savings.guarantee_sides, busy=True),
                None,
            ),
        ):
            ours, peer = self.compare(**sides(self.folder))
            self.report(
                f"lifelib's {name}, against `lifeval.value`",
                peer.seconds,
                ours.seconds,
                least=least,
            )

    def treaties(self):
        book = self.books.book("realistic", MILLION)
        ceded = self.books.job(book)
        ceded.write_text(reinsured(ceded.read_text()))
        gross, net = self.compare(
            gross=self.run(book), net=lifeval_run(ceded, self.folder / "net", memory=True)
        )
        self.same_totals("results", "net")
        self.report(
            "realistic, 1 million: all reinsured against none", net.seconds, gross.seconds, 1.8
        )
        self.report("its peak memory against 1.5 GiB", net.facts["memory"], 1536, 1, unit="MiB")

    def lives(self):
        jobs = self.books.mortgages(100_000)
        one, two = self.compare(
            **{
                name: lifeval_run(job, self.folder / name, memory=True)
                for name, job in jobs.items()
            }
        )
        reserves = (
            pd.read_parquet(self.folder / name / "total.parquet")["reserve"][0] for name in jobs
        )
        assert 0.3 < next(reserves) / next(reserves) < 0.7
        name = "100,000 joint mortgages × 1,000 scenarios, against one life on the paths"
        self.report(name, two.seconds, one.seconds, 2)
        self.report("its peak memory against 1.5 GiB", two.facts["memory"], 1536, 1, unit="MiB")

    def others(self):
        small = self.books.book("annual", 100_000)
        for name, (sides, rows) in {
            "pyliferisk": peers.pyliferisk_sides(self.books.book("annual", MILLION), self.folder),
            "direct numpy": peers.direct_sides(small, self.books.job(small)),
        }.items():
            ours, peer = self.compare(**sides)
            self.report(
                f"{name} against `lifeval.value`, {rows:,} policies", peer.seconds, ours.seconds
            )

    def comparison(self):
        book = self.books.book("annual", 10 * MILLION)
        run, compare = self.compare(
            run=self.run(book, memory=True),
            compare=command(*LIFEVAL, "compare", *[self.folder / "results"] * 2, memory=True),
        )
        self.report("`compare` against a run, 10 million: time", compare.seconds, run.seconds)
        self.report(
            "the same: peak memory", compare.facts["memory"], run.facts["memory"], unit="MiB"
        )

    def workbook(self):
        self.run(self.books.book("annual", 100_000))()
        flags = "--table", "policies", "-o", self.folder / "policies.xlsx"
        export = *LIFEVAL, "export", self.folder / "results", *flags
        ours, earlier = self.compare(
            ours=command(*export), earlier=command(*export, env=source_of("a644b3a", self.folder))
        )
        name = "100,000 rows to a workbook: commit a644b3a against this"
        self.report(name, earlier.seconds, ours.seconds)

    def requests(self):
        few, many = (count.total() for count in traffic.s3_requests((200, 2000)).values())
        name = "S3 requests, 2,000 partitions against 200"
        self.report(name, many, few, traffic.MOST_GROWTH, unit="requests")

    def profile(self):
        books = self.books.book("annual", 10 * MILLION), self.books.book("dated", 10 * MILLION)
        annual, dated = (shares(self.books.job(book), self.folder / "results") for book in books)
        for step in annual:
            print(f"  | {step} | {annual[step]:.0%} | {dated[step]:.0%} |", file=sys.stderr)


NAMES = [
    "annual",
    "dated",
    "large",
    "realistic",
    "bases",
    "grids",
    "estimates",
    "shifts",
    "kernel",
    "paths",
    "compiling",
    "movement",
    "close",
    "rated",
    "scaling",
    "layouts",
    "slower",
    "simulation",
    "startup",
    "lifelib",
    "accounts",
    "treaties",
    "lives",
    "others",
    "comparison",
    "workbook",
    "requests",
    "profile",
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(NAMES)}")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="keep the books here for the next time")
    flags = parser.parse_args()
    folder = flags.folder or Path(tempfile.mkdtemp(prefix="lifeval-bench-"))
    folder.mkdir(parents=True, exist_ok=True)
    memory = psutil.virtual_memory().total / 2**30
    print(f"{platform.machine()}, {psutil.cpu_count()} cores, {memory:.0f} GiB")
    print("| measure | this | against | ratio | target |\n| --- | --- | --- | --- | --- |")
    suite = Suite(folder.resolve(), flags.rounds)
    try:
        for name in flags.names or NAMES:
            getattr(suite, name)()
    finally:
        if flags.folder is None:
            shutil.rmtree(folder)
    sys.exit(f"Missed: {'; '.join(suite.missed)}" if suite.missed else 0)


if __name__ == "__main__":
    main()
