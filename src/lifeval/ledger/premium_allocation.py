"""The premium allocation approach [53 to 59]. Acquisition is an expense when it is paid."""

from lifeval.ledger.amounts import Period


def loss_component(reserve: float, risk: float, unearned: float) -> float:
    """[57, 58]. max(reserve + RA − U, 0), where U is the unearned premium."""
    return max(reserve + risk - unearned, 0.0)


def premium_allocation(
    opening_unearned: float, opening_loss: float, unearned: float, period: Period
) -> dict[str, float]:
    """By the columns of groups.parquet."""
    actual = period.actual
    loss = loss_component(period.closing_reserve, period.closing_risk, unearned)
    # [B126].
    revenue = opening_unearned + actual.premiums - unearned
    service_expenses = actual.service + actual.acquisition + loss - opening_loss
    return {
        "loss_component": loss,
        "loss_change": loss - opening_loss,
        "pv": period.closing_reserve,
        "risk_adjustment": period.closing_risk,
        "unearned_premium": unearned,
        # [55(b)].
        "liability": unearned + loss,
        "revenue": revenue,
        "service_expenses": service_expenses,
        "profit": revenue - service_expenses,
    }
