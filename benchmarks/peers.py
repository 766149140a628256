"""The same values from lifelib, pyliferisk and plain numpy. Each is checked before it is timed."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Sample, timed

import lifeval
from lifeval.job.resolve import resolve
from lifeval.mortality import built_in

CASE = Path(__file__).resolve().parents[2] / "shared/cases/lifelib-basicterm"


def lifelib_sides(folder):
    import lifelib
    import modelx

    if not (folder / "basiclife").exists():
        lifelib.create("basiclife", str(folder / "basiclife"))
    model = modelx.read_model(folder / "basiclife/BasicTerm_ME")
    projection = model.Projection
    frame, job = pd.read_parquet(CASE / "portfolio.parquet"), lifeval.load_job(CASE / "job.toml")
    projection.model_point_table = projection.model_point_table.loc[frame["policy_id"]]
    ours, theirs = lifeval.value(frame, job), projection.result_pv()
    np.testing.assert_allclose(ours["reserve"], -theirs["PV Net Cashflow"], rtol=1e-8, atol=1e-4)
    np.testing.assert_allclose(ours["pv_benefits"], theirs["PV Claims"], rtol=1e-9)

    def peer():
        model.clear_all()
        start = time.perf_counter()
        projection.result_pv()
        return Sample(time.perf_counter() - start)

    return {"ours": timed(lambda: lifeval.value(frame, job)), "peer": peer}


def _plain_products(book):
    frame = pd.read_parquet(book)
    return frame[frame["product"] != "saver"].reset_index(drop=True)


def pyliferisk_sides(book, folder):
    """Net premiums and reserves at 5%. lifeval also gives the variance and the other columns."""
    import pyliferisk as peer

    frame = _plain_products(book)
    path = folder / "flat.toml"
    path.write_text('mortality.table = "tmpi-2023"\nrates = { model = "flat", rate = 0.05 }')
    job = lifeval.load_job(path)
    names = "product", "sex", "issue_age", "term", "duration", "sum_assured"
    rows = list(
        zip(*(frame.fillna(0).astype({"term": int})[n].tolist() for n in names), strict=True)
    )

    def scalar():
        tables = {
            sex: peer.Actuarial(qx=(1000 * table.rates[0, :112]).tolist(), i=0.05)
            for sex, table in zip("MF", built_in.tables(), strict=True)
        }
        found = []
        for product, sex, age, term, duration, amount in rows:
            table, now, left = tables[sex], age + duration, term - duration
            if product == "whole_life":
                premium = peer.Ax(table, age) / peer.aax(table, age)
                reserve = peer.Ax(table, now) - premium * peer.aax(table, now)
            else:
                cover = peer.Axn if product == "term" else peer.AExn
                premium = cover(table, age, term) / peer.aaxn(table, age, term)
                reserve = cover(table, now, left) - premium * peer.aaxn(table, now, left)
            found.append((premium * amount, reserve * amount))
        return found

    ours = lifeval.value(frame, job)[["net_premium", "reserve"]]
    np.testing.assert_allclose(ours, scalar(), rtol=1e-9, atol=1e-3)
    return {"ours": timed(lambda: lifeval.value(frame, job)), "peer": timed(scalar)}, len(frame)


def _direct(frame, discount):
    """Every policy in every scenario, a year at a time: policies × scenarios arrays."""
    rates = np.array([table.rates[0] for table in built_in.tables()])
    sex, age = (frame["sex"] == "F").to_numpy(int), frame["issue_age"].to_numpy()
    term = frame["term"].fillna(112 - frame["issue_age"]).to_numpy(int)
    matures, amount = (frame["product"] == "endowment").to_numpy(), frame["sum_assured"].to_numpy()
    annuity = np.cumsum(discount, axis=1)

    def moments(duration, premium):
        left, alive = term - duration, np.ones(len(frame))
        first, second = np.zeros((2, len(frame), len(discount)))
        benefit, paid = np.zeros((2, len(frame)))
        for year in range(left.max()):
            on = np.flatnonzero(left > year)
            dies = alive[on] * rates[sex[on], (age + duration)[on] + year]
            alive[on] -= dies
            ends = left[on] == year + 1
            for rows, chance, pays in (
                (on, dies, np.ones(len(on))),
                (on[ends], alive[on[ends]], matures[on[ends]]),
            ):
                benefit[rows] += chance * pays * discount[:, year + 1].mean()
                paid[rows] += chance * annuity[:, year].mean()
                if premium is not None:
                    loss = (
                        pays[:, None] * discount[:, year + 1]
                        - premium[rows, None] * annuity[:, year]
                    )
                    first[rows] += chance[:, None] * loss
                    second[rows] += chance[:, None] * loss**2
        return benefit / paid if premium is None else (first, second)

    premium = moments(0, None)
    first, second = moments(frame["duration"].to_numpy(), premium)
    spread = first.var(axis=1), (second - first**2).mean(axis=1)
    return np.column_stack(
        [premium * amount, first.mean(axis=1) * amount, *(one * amount**2 for one in spread)]
    )


def direct_sides(book, job_file):
    """Both sides have the scenarios already. The direct side works in chunks that fit the cache."""
    frame, job = _plain_products(book), lifeval.load_job(job_file)
    discount = resolve(job).assumptions[0].scenarios.discount[:, ::12]

    def direct():
        return np.vstack([_direct(frame[n : n + 250], discount) for n in range(0, len(frame), 250)])

    ours = lifeval.value(frame, job)[
        ["net_premium", "reserve", "variance_rates", "variance_decrements"]
    ]
    scale = frame["sum_assured"].to_numpy()[:, None] ** [1, 1, 2, 2]
    np.testing.assert_allclose(ours / scale, direct() / scale, rtol=1e-9, atol=1e-13)
    return {"ours": timed(lambda: lifeval.value(frame, job)), "peer": timed(direct)}, len(frame)
