"""Plain loops that give the paths evaluator's values. Each is checked before it is timed."""

import multiprocessing
import time
import tomllib

import numba
import numpy as np
import pandas as pd
from measure import Sample, timed
from threadpoolctl import threadpool_limits

import lifeval
from lifeval.job.resolve import resolve
from lifeval.mortality import built_in

DYNAMIC = """
portfolio = "{book}"
valuation_date = 2026-12-31
mortality.table = "tmpi-2023"
rates = {{ model = "cir", r0 = 0.06, speed = 0.15, mean = 0.055, volatility = 0.08 }}

[products.flighty]
kind = "endowment"
benefit_timing = "end_of_month"
decrements.lapse.rate = [0.1, 0.07, 0.05]
decrements.lapse.benefit = [0.0, 0.05, 0.1, 0.2]
decrements.lapse.dynamic.reference = 0.055
decrements.lapse.dynamic.points = [[-0.04, -0.04], [0.0, 0.0], [0.04, 0.3]]
"""
TERM = """
accept_warnings = ["premiums_far"]
mortality.table = "tmpi-2023"
rates = { model = "flat", rate = 0.05 }

[products.term]
combine = "sequential"
fractional = "constant_force"
benefit_timing = "end_of_month"
decrements.lapse.rate = [0.1, 0.07, 0.05]
"""


def _mortality():
    return np.array([table.rates[0] for table in built_in.tables()])


def rated_policies(size, product):
    """Synthetic, with issue dates on any day and a rating on each policy."""
    random = np.random.default_rng(1)
    term, amount = 5 * random.integers(1, 7, size), 1e6 * random.integers(10, 1000, size)
    issued = np.datetime64("2026-12-31") - random.integers(0, 365 * term - 31)
    month = issued.astype("datetime64[M]")
    # To the first monthly anniversary on or after the 31st.
    duration = (np.datetime64("2026-12") - month).astype(int) + ((issued - month).astype(int) < 30)
    return pd.DataFrame(
        {
            "policy_id": np.arange(size),
            "product": product,
            "sex": np.array(["M", "F"])[random.integers(0, 2, size)],
            "issue_age": random.integers(18, 61, size),
            "term": term,
            "issue_date": issued,
            "duration_months": duration,
            "sum_assured": amount,
            "premium_frequency": random.choice([1, 2, 4, 12], size),
            "premium": amount * 0.7 / term,
            "mortality_multiplier": random.uniform(0.7, 2.5, size),
        }
    )


def dynamic_job(folder, size):
    book, job = folder / f"dynamic-{size}.parquet", folder / f"dynamic-{size}.toml"
    rated_policies(size, "flighty").drop(columns="duration_months").to_parquet(book)
    job.write_text(DYNAMIC.format(book=book.name))
    return book, job


def _numpy_walk(block, duration, discount, additions, lapse, table, variance):
    """Policies × scenarios arrays, a month at a time. The policies have one term and duration.

    Returns the present values of benefits and of a premium of 1 in each scenario, and with
    `variance` the loss's second moment.
    """
    shape, months = (len(block), discount.shape[1]), 12 * int(block["term"][0])
    frequency, amount = block["frequency"][:, None], block["amount"][:, None]
    alive, benefits, annuity, so_far, second = np.ones(shape), *np.zeros((4, *shape))
    for t in range(int((months - duration).max()) + 1):
        k = duration + t
        running, year = (k < months)[:, None], k // 12
        due = running * (k[:, None] % (12 // frequency) == 0) / frequency
        if due.any():
            paid = due * discount[t]
            annuity += alive * paid
            if variance:
                so_far -= block["premium"][:, None] * paid
        if (k == months).any():
            paid = (k == months)[:, None] * amount * discount[t]
            benefits += alive * paid
            if variance:
                second += (k == months)[:, None] * alive * (so_far + paid) ** 2
        if t == 0 or k[0] % 12 == 0:
            q = np.minimum(
                table[block["sex"], block["age"] + np.minimum(year, months // 12)]
                * block["rating"],
                1,
            )
            w = (
                np.take(lapse["rate"], year, mode="clip")[:, None]
                + additions[max(t - k[0] % 12, 0)]
            )
            w = np.clip(w, 0, 1)
            forces = -np.log1p(-q[:, None]), -np.log1p(-w)
            total = 1 - (1 - q[:, None]) * (1 - w)
            leaving = running * alive * total / (12 - k[0] % 12 * total)
            chances = [leaving * force / (forces[0] + forces[1]) for force in forces]
            pays = amount, amount * np.take(lapse["benefit"], year, mode="clip")[:, None]
        for chance, benefit in zip(chances, pays, strict=True):
            paid = benefit * discount[t + 1]
            benefits += chance * paid
            if variance:
                second += chance * (so_far + paid) ** 2
        alive -= leaving
    return benefits, annuity, second


def dynamic_sides(folder, size=4000):
    """Both give the premium, the reserve and the two variances, from scenarios already drawn."""
    book, path = dynamic_job(folder, size)
    frame, job, whole = pd.read_parquet(book), lifeval.load_job(path), rated_policies(size, "")
    lapse = tomllib.loads(path.read_text())["products"]["flighty"]["decrements"]["lapse"]
    names = "term", "frequency", "amount", "premium", "age", "rating", "sex", "duration"
    columns = (
        "term",
        "premium_frequency",
        "sum_assured",
        "premium",
        "issue_age",
        "mortality_multiplier",
    )
    rows = np.rec.fromarrays(
        [*(whole[name] for name in columns), (whole["sex"] == "F") * 1, whole["duration_months"]],
        names=names,
    )

    scenarios = resolve(job).assumptions[0].scenarios

    def walk():
        discount = np.ascontiguousarray(scenarios.discount[:, :363].T)
        month = np.arange(len(discount))
        start, end = np.maximum(month - 12, 0), np.maximum(month, 1)
        earned = (discount[start] / discount[end]) ** (12 / (end - start))[:, None] - 1
        dynamic = lapse["dynamic"]
        additions = np.interp(earned - dynamic["reference"], *np.transpose(dynamic["points"]))
        shared, found = (discount, additions, lapse, _mortality()), np.zeros((size, 4))
        # Blocks of 8 policies keep the arrays in the cache, and have one term and policy month.
        kind = 12 * rows["term"] + rows["duration"] % 12
        order = np.lexsort([rows["duration"], kind])
        for alike in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1):
            for chosen in np.array_split(alike, -(-len(alike) // 8)):
                block = rows[chosen]
                cost, annuity, _ = _numpy_walk(block, 0 * block["duration"], *shared, False)
                found[chosen, 0] = cost.mean(axis=1) / annuity.mean(axis=1)
                cost, annuity, second = _numpy_walk(block, block["duration"], *shared, True)
                loss = cost - block["premium"][:, None] * annuity
                found[chosen, 1:] = np.transpose(
                    [loss.mean(1), loss.var(1), (second - loss**2).mean(1)]
                )
        return found

    ours = lifeval.value(frame, job)[
        ["net_premium", "reserve", "variance_rates", "variance_decrements"]
    ]
    scale = rows["amount"][:, None] ** [1, 1, 2, 2]
    np.testing.assert_allclose(ours / scale, walk() / scale, rtol=1e-8, atol=1e-12)
    return _on_one_thread(ours=lambda: lifeval.value(frame, job), peer=walk)


@numba.njit
def _plain_reserves(sex, age, term, duration, amount, premium, rating, table, lapses, rate):
    reserves, v = np.empty(len(age)), (1 + rate) ** (-1 / 12)
    monthly_lapses = 1 - (1 - lapses) ** (1 / 12)
    for i in range(len(age)):
        alive, discount, total, death, lapse = 1.0, 1.0, 0.0, 0.0, 0.0
        for k in range(duration[i], 12 * term[i]):
            if k % 12 == 0 or k == duration[i]:
                q = min(table[sex[i], age[i] + k // 12] * rating[i], 1.0)
                death = 1 - (1 - q) ** (1 / 12)
                lapse = monthly_lapses[min(k // 12, len(lapses) - 1)]
            total += alive * discount * (death * amount[i] * v - premium[i] / 12)
            alive *= (1 - death) * (1 - lapse)
            discount *= v
        reserves[i] = total
    return reserves


def term_sides(folder, size=1_000_000):
    """lifeval also gives the premiums and the variance."""
    frame = rated_policies(size, "term").drop(columns="issue_date")
    frame = frame.assign(premium_frequency=12, premium=0.004 * frame["sum_assured"])
    (path := folder / "term.toml").write_text(TERM)
    job, table, lapses = lifeval.load_job(path), _mortality(), np.array([0.1, 0.07, 0.05])
    names = "issue_age", "term", "duration_months", "sum_assured", "premium", "mortality_multiplier"
    arrays = [(frame["sex"] == "F").to_numpy(int), *(frame[name].to_numpy() for name in names)]

    def plain():
        return _plain_reserves(*arrays, table, lapses, 0.05)

    scale = frame["sum_assured"]
    np.testing.assert_allclose(
        lifeval.value(frame, job)["reserve"] / scale, plain() / scale, atol=1e-11
    )
    return _on_one_thread(ours=lambda: lifeval.value(frame, job), peer=plain)


def _on_one_thread(**sides):
    def limited(function):
        with threadpool_limits(1):
            function()

    return {
        name: timed(lambda function=function: limited(function)) for name, function in sides.items()
    }


@numba.njit(fastmath=True)
def _spin(rounds):
    alive, total = np.ones(256), np.zeros(256)
    for _ in range(rounds):
        for i in range(256):
            total[i] += alive[i] * 0.01
            alive[i] = alive[i] * 0.999 + 0.001
    return total.sum()


def split_loop(processes, rounds=100_000_000):
    """A plain vector loop, shared among processes: what these cores can give."""
    _spin(1)

    def measure():
        fork = multiprocessing.get_context("fork")
        workers = [
            fork.Process(target=_spin, args=(rounds // processes,)) for _ in range(processes)
        ]
        start = time.perf_counter()
        for worker in workers:
            worker.start()
        for worker in workers:
            worker.join()
        return Sample(time.perf_counter() - start)

    return measure
