"""Extrapolated curves and spreads, read back from `lifeval scenarios`."""

import numpy as np
import pandas as pd
import pytest
from support import SHARED, cli, needs_shared, policy

SPOTS = [0.05, 0.055, 0.058, 0.06, 0.061]
TAIL = {"last_liquid": 4, "ultimate_forward": 0.04}


def factors(desk, **rates):
    """The mean of each month's."""
    cli("scenarios", desk.job(rates={"model": "curve", **rates}), "-o", desk.folder / "s.parquet")
    return pd.read_parquet(desk.folder / "s.parquet").groupby("month")["discount"].mean().to_numpy()


def spots_of(monthly):
    years = np.arange(1, len(monthly[12::12]) + 1)
    return monthly[12::12] ** (-1 / years) - 1


@needs_shared
@pytest.mark.parametrize(
    ("name", "last_liquid", "ultimate", "alpha"),
    [("chf-2019-05-31", 25, 0.029, 0.128562), ("eur-2022-08-31", 20, 0.0345, 0.123101)],
)
def test_eiopa(desk, name, last_liquid, ultimate, alpha):
    published = pd.read_csv(SHARED / f"outside/smith-wilson/{name}.csv")["published_spot"]
    tail = {"last_liquid": last_liquid, "ultimate_forward": ultimate}
    ours = spots_of(factors(desk, spot=list(published), extrapolate={**tail, "alpha": alpha}))
    years = min(len(ours), len(published))
    assert years >= 65 and abs(ours[:years] - published[:years]).max() < 0.3e-4
    found = desk.run(
        [policy()], rates={"model": "curve", "spot": [*published], "extrapolate": tail}
    )
    # The published rates are rounded to a tenth of a basis point.
    assert found.manifest["bases"][0]["smith_wilson_alpha"] == pytest.approx(alpha, abs=5e-4)


def test_one_point_has_a_closed_form(desk):
    got = factors(desk, spot=[0.06], extrapolate={**TAIL, "alpha": 0.2})
    t = np.arange(len(got)) / 12

    def heart(t):
        return 0.2 * np.minimum(t, 1) - np.exp(-0.2 * np.maximum(t, 1)) * np.sinh(
            0.2 * np.minimum(t, 1)
        )

    assert got == pytest.approx(1.04**-t * (1 + (1.04 / 1.06 - 1) * heart(t) / heart(1)), rel=1e-12)


def test_the_least_alpha_just_converges_and_later_points_are_not_used(desk):
    got = factors(desk, spot=SPOTS, spread=0.005, extrapolate=TAIL)
    assert spots_of(got)[:4] == pytest.approx(np.array(SPOTS[:4]) + 0.005, abs=1e-12)
    force = 6 * np.log(got[719] / got[721])
    assert force - np.log(1.04) == pytest.approx(1e-4, rel=1e-3)
    assert (got == factors(desk, spot=[*SPOTS[:4], 0.2], spread=0.005, extrapolate=TAIL)).all()
    flat = desk.run([policy()], rates={"model": "curve", "spot": [0.04], "extrapolate": TAIL})
    assert flat.manifest["bases"][0]["smith_wilson_alpha"] == 0.05


def test_a_spread_is_on_the_spot_rates_of_every_form(desk):
    desk.write("curve.csv", "tenor,spot\n1,0.05\n2,0.06\n")
    forms = {"spot": [0.05, 0.06]}, {"forward": [0.05, 1.06**2 / 1.05 - 1]}, {"file": "curve.csv"}
    for form in forms:
        assert spots_of(factors(desk, **form, spread=-0.01))[:2] == pytest.approx([0.04, 0.05])


def test_hull_white_reproduces_the_extrapolated_curve(desk):
    keys = {"spot": SPOTS, "spread": 0.01, "extrapolate": TAIL}
    model = {"model": "hull_white", "speed": 0.1, "volatility": 0.01, "scenarios": 20}
    assert factors(desk, **keys, **model) == pytest.approx(factors(desk, **keys), rel=1e-12)


@pytest.mark.parametrize(
    ("spots", "tail", "words"),
    [
        (
            [0.2] * 4,
            {**TAIL, "alpha": 0.05},
            "rates.extrapolate gives a discount factor of 0 or less",
        ),
        (SPOTS, {**TAIL, "last_liquid": 0.5}, "before the curve's first point"),
        (SPOTS, {**TAIL, "ultimate_forward": 3.45}, "Rates are decimals"),
    ],
)
def test_refusals(desk, spots, tail, words):
    rates = {"model": "curve", "spot": spots, "extrapolate": tail}
    assert words in desk.refusal([policy()], rates=rates)
