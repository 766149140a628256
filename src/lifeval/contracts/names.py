"""The amounts that a policy's payments are multiples of, and the accounts that they go to."""

SUM_ASSURED = "sum_assured"
# Benefits and incomes follow the bonuses; expenses do not.
SUM_WITH_BONUS = "sum_with_bonus"
# Premiums are yearly amounts.
PREMIUM = "premium"
FIRST_YEAR_PREMIUM = "first_year_premium"
ZILLMER_LOADING = "zillmer_loading"
# Always 1: it carries the expenses for each policy.
POLICY = "policy"
# These three move with the fund: the account that an exit takes, the month's charges on it, and
# what death or maturity pays beyond it.
ACCOUNT_VALUE, CHARGES, BEYOND_ACCOUNT = "account_value", "charges", "beyond_account"

BENEFITS, EXPENSES, PREMIUMS = ACCOUNTS = "benefits", "expenses", "premiums"
COMMISSION = "commission"
RECOVERIES, REINSURANCE_PREMIUMS = TREATY_ACCOUNTS = "recoveries", "reinsurance_premiums"


def benefit_flow(name: str) -> str:
    """The cash flow of death, a decrement, maturity, survival or income."""
    return f"{BENEFITS}_{name}"


def ceded(amount: str) -> str:
    """The reinsurer's share of an amount."""
    return f"ceded {amount}"


def is_ceded(amount: str) -> bool:
    return amount.startswith(ceded(""))
