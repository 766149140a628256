"""Accounts against lifelib's savings models. Each pair is checked before it is timed."""

import time

import numpy as np
import pandas as pd
import tomli_w
from measure import Sample, timed

import lifeval

_EXPENSES = {"initial": 5000.0, "maintenance": 500.0, "maintenance_frequency": 12}
_EXPENSES |= {"inflation": 0.01, "commission": 0.05}


def _model(folder, name):
    import lifelib
    import modelx

    if not (folder / "savings").exists():
        lifelib.create("savings", str(folder / "savings"))
    return modelx.read_model(folder / "savings" / name)


def _book(points, terms):
    single = points["premium_type"] == "SINGLE"
    columns = {
        "policy_id": points.index,
        "product": points["spec_id"],
        "issue_age": points["age_at_entry"],
        "duration_months": points["duration_mth"],
        "term": terms,
        "premium_term": pd.Series(terms, points.index).mask(single, 1),
        "premium_frequency": np.where(single, 1, 12),
        "premium": points["premium_pp"] * np.where(single, 1.0, 12.0),
        "sum_assured": points["sum_assured"],
        "account_value": points["av_pp_init"],
        "count": points["policy_count"],
    }
    return pd.DataFrame(columns).reset_index(drop=True)


def _job(folder, discount, returns, mortality, products):
    """`returns` are scenarios × months."""
    scenario, month = np.indices(returns.shape).reshape(2, -1)
    fund = {"scenario": scenario, "month": month + 1, "index": np.cumprod(1 + returns, 1).ravel()}
    pd.DataFrame(fund).to_parquet(folder / "fund.parquet")
    rates = {"scenario": 0, "month": np.arange(len(discount)), "discount": discount}
    pd.DataFrame(rates).to_parquet(folder / "discount.parquet")
    keys = {
        "mortality": mortality,
        "rates": {"model": "file", "file": "discount.parquet"},
        "funds": {"only": {"file": "fund.parquet"}},
        "products": products,
    }
    (folder / "savings.toml").write_text(tomli_w.dumps(keys))
    return lifeval.load_job(folder / "savings.toml")


def _product(spec, lapses, **account):
    return {
        "kind": "unit_linked",
        "benefit_timing": "start_of_month",
        "combine": "sequential",
        "fractional": "constant_force",
        "decrements": {"lapse": {"rate": lapses}},
        "expenses": _EXPENSES,
        "account": {"fund": "only", "allocation": 1 - spec.load_prem_rate, "death": "greater"}
        | {"when_empty": "continue", **account},
    }


def _sides(model, frame, job):
    def peer():
        model.clear_all()
        start = time.perf_counter()
        model.Projection.result_pv()
        seconds = time.perf_counter() - start
        # Its gigabytes of results would slow the other side.
        model.clear_all()
        return Sample(seconds)

    model.clear_all()
    return {"ours": timed(lambda: lifeval.value(frame, job)), "peer": peer}


def cash_value_sides(folder):
    """lifelib pays exits half a month's growth more, and lets a few accounts go negative."""
    model = _model(folder, "CashValue_ME")
    peer = model.Projection
    peer.model_point_table = peer.model_point_10000
    months, table = range(peer.max_proj_len()), peer.mort_table
    table.to_csv(folder / "mortality.csv", index_label="age")
    (13.2 * (1 - (1 - table) ** (1 / 12))).clip(upper=1).to_csv(
        folder / "cost.csv", index_label="age"
    )
    products = {
        spec.Index: _product(
            spec,
            [0.1, 0.08, 0.06, 0.04, 0.02],
            fee=0.01,
            cost_of_insurance={"table": "cost.csv", "select": "attained_age"},
            surrender_charge={
                "lapse": list(peer.surr_charge_table[spec.surr_charge_id])
                if spec.has_surr_charge
                else 0.0
            },
        )
        for spec in peer.product_spec_table.itertuples()
    }
    returns, discount = np.array([[peer.inv_return_mth(t) for t in months]]), peer.disc_factors()
    job = _job(
        folder, discount, returns, {"table": "mortality.csv", "select": "attained_age"}, products
    )
    frame = _book(peer.model_point(), peer.policy_term())
    ours = lifeval.value(frame, job)

    def present(flow):
        return sum(discount[t] * np.asarray(flow(t), float) for t in months)

    def paid_early(t):
        exits = peer.pols_death(t) + peer.pols_lapse(t) * peer.surr_charge_rate(t)
        return abs(peer.inv_income_pp(t)) / 2 * exits

    costs = peer.pv_expenses() + peer.pv_commissions()
    np.testing.assert_allclose(ours["pv_expenses"], costs, rtol=1e-9)
    kept = present(
        lambda t: peer.premiums(t) - peer.prem_to_av(t) + peer.maint_fee(t) + peer.coi(t)
    )
    theirs = costs - kept + present(lambda t: peer.claims_over_av(t, "DEATH") - peer.surr_charge(t))
    solvent = (
        present(lambda t: (peer.av_pp_at(t, "BEF_INV") < 0) * peer.pols_if_at(t, "BEF_DECR")) == 0
    )
    near = abs(ours["non_unit_reserve"].to_numpy() - theirs) <= present(paid_early) + 1e-9 * kept
    assert near[solvent].all() and solvent.sum() >= len(frame) - 5, (
        (~near).sum(),
        (~solvent).sum(),
    )
    return _sides(model, frame, job)


def guarantee_sides(folder, busy=False):
    """Maturity guarantees on 100 points, from lifelib's nine, under its 1,000 scenarios.

    The model has no deaths, lapses or charges. If `busy`, our side alone then gains all three.
    """
    model = _model(folder, "CashValue_ME_EX4")
    peer = model.Projection
    points = peer.model_point_table.iloc[np.arange(100) % 9].reset_index(drop=True)
    points["premium_pp"] += 100 * points.index
    peer.model_point_table = points.rename_axis("point_id")
    months = range(peer.max_proj_len())
    products = {
        spec.Index: _product(spec, 0.0, guarantee=1.0, cost_of_insurance={"rate": 0.0})
        for spec in peer.product_spec_table.itertuples()
    }
    returns = np.array([peer.inv_return_mth(t)[:1000] for t in months]).T
    discount = np.array([peer.disc_factors(t) for t in months])
    job = _job(folder, discount, returns, {"law": "constant", "a": 0.0}, products)
    frame = _book(peer.model_point_table_ext(), points["policy_term"].to_numpy())
    ours = lifeval.value(frame, job)
    loaded = sum(discount[t] * (peer.premiums(t) - peer.prem_to_av(t)) for t in months)
    theirs = (
        peer.pv_claims_over_av("MATURITY") + peer.pv_expenses() + peer.pv_commissions() - loaded
    )
    np.testing.assert_allclose(
        ours["non_unit_reserve"], np.reshape(theirs, (100, -1)).mean(1), rtol=1e-9
    )
    if busy:
        charges = {"fee": 0.01, "cost_of_insurance": {"rate": 0.006}}
        products = {
            spec.Index: _product(spec, 0.05, guarantee=1.0, **charges)
            for spec in peer.product_spec_table.itertuples()
        }
        job = _job(folder, discount, returns, {"law": "constant", "a": 0.005}, products)
    return _sides(model, frame, job)
