"""The general model: the steps put together, and what they give for profit."""

from lifeval.ledger import steps
from lifeval.ledger.amounts import Balances, Period


def general_model(opening: Balances, period: Period, oci: bool = False) -> dict[str, float]:
    """By the columns of groups.parquet."""
    new, expected, actual = steps.at_recognition(period.new), period.expected, period.actual
    new_csm, new_loss = max(-new, 0.0), max(new, 0.0)
    accretion = steps.accretion(opening.csm, period, on_new=new <= 0)
    risk_left = steps.risk_left(period.old) + steps.risk_left(period.new)
    risk_release = period.old.risk + period.new.risk - risk_left
    served, released = risk_release + expected.service, steps.share_released(period)

    loss = opening.loss_component + new_loss
    loss += (loss_growth := steps.loss_growth(loss, period))
    loss_release = steps.loss_release(loss, served, period.remaining.service + risk_left, released)
    risk_change = period.closing_risk - risk_left
    future_service = steps.estimates_changed(period) + risk_change + steps.experience(period)

    # Step 6 [44(c), 48, 50(b)]. A change in future service uses up the CSM, and then makes a loss.
    margin = opening.csm + new_csm + accretion - (loss - loss_release) - future_service
    loss_component = max(-margin, 0.0)
    loss_change = loss_component - (loss - loss_release)
    if not period.closing.units:
        # [52]. No loss component outlives the cover.
        loss_release, loss_component = loss_release + loss_component, 0.0
    csm_release, csm = released * max(margin, 0.0), (1 - released) * max(margin, 0.0)
    amortisation = steps.amortisation(opening.acquisition_unamortised, period)

    # [83, 84, B124].
    revenue = served - loss_release + csm_release + amortisation
    service_expenses = actual.service - loss_release + amortisation + new_loss + loss_change
    outside_profit = steps.finance_at_other_rates(period) * oci
    finance_expenses = steps.finance_expenses(accretion, period) - outside_profit
    return {
        "new_csm": new_csm,
        "new_loss": new_loss,
        "accretion": accretion,
        "risk_release": risk_release,
        "loss_growth": loss_growth,
        "loss_release": loss_release,
        "risk_change": risk_change,
        "future_service": future_service,
        "loss_component": loss_component,
        "loss_change": loss_change,
        "share_released": released,
        "csm_release": csm_release,
        "csm": csm,
        "amortisation": amortisation,
        "acquisition_unamortised": opening.acquisition_unamortised
        + actual.acquisition
        - amortisation,
        "pv": period.closing_reserve,
        "risk_adjustment": period.closing_risk,
        # Step 9 [40].
        "liability": period.closing_reserve + period.closing_risk + csm,
        "revenue": revenue,
        "service_expenses": service_expenses,
        "finance_expenses": finance_expenses,
        "oci_expenses": outside_profit,
        "profit": revenue - service_expenses - finance_expenses,
    }
