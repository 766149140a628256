"""The columns of a close's tables, and the keys of its run.json."""

from typing import Any

CLOSE_FORMAT_VERSION = 1
CASH_KINDS = (
    *("premiums", "acquisition", "expenses", "claims", "investment_components"),
    *("reinsurance_premiums", "recoveries"),
)
GROUP_KEYS = {
    "portfolio": "As in [ifrs17].",
    "cohort": "The year of issue.",
    "profitability": "onerous or remaining.",
    "currency": "That in which it is rolled. The amounts here are in the job's.",
}
# In the order of the steps.
_STEPS = {
    "new_premiums": "New business: the value of its premiums, at issue.",
    "new_acquisition": "New business: that of its acquisition costs.",
    "new_outflows": "New business: that of its claims, expenses and investment components.",
    "new_risk": "New business: its risk adjustment.",
    "new_csm": "Step 1: the margin on new business.",
    "new_loss": "Step 1: the loss on new business.",
    "accretion": "Step 2: interest on the CSM, at the locked-in rates.",
    "risk_release": "Step 3: the risk adjustment that ran off.",
    "loss_growth": "Step 4: the loss component's share of interest.",
    "loss_release": "Step 4: the part of the loss component that was used.",
    "risk_change": "Step 5: the closing risk adjustment, less what was left of it.",
    "future_service": "Step 5: all changes that relate to future service.",
    "loss_change": "Step 6: further losses, less those reversed.",
    "loss_component": "Step 6: the closing loss component.",
    "csm_release": "Step 7: the CSM that was earned.",
    "csm": "Step 7: the closing contractual service margin.",
    "amortisation": "Step 8: acquisition costs that were recovered.",
    "acquisition_unamortised": "Step 8: those paid and not yet recovered.",
    "pv": "Step 9: the new result's reserve, for rows in force.",
    "risk_adjustment": "Step 9: the closing risk adjustment.",
    "unearned_premium": "Under premium allocation, the closing unearned premium.",
    "liability": "Step 9: the liability for remaining coverage.",
    "revenue": "Insurance revenue.",
    "service_expenses": "Insurance service expenses.",
    "finance_expenses": "Insurance finance expenses in profit.",
    "profit": "Revenue less both expenses, before reinsurance.",
    "oci_expenses": "With oci, the finance expenses outside profit.",
    "retranslation": "What the new exchange rate adds to the opening liabilities.",
    "claims_paid": "Those given, or else the actual claims.",
    "incurred_claims": "The closing liability for claims that are incurred and not paid.",
    "left_reserve": "The reserve of rows that have an exit_cause.",
    "held_new_csm": "Reinsurance held: the margin on new business, of either sign.",
    "held_accretion": "Reinsurance held: interest on its CSM.",
    "held_csm_change": "Reinsurance held: future service and recovered losses, on its CSM.",
    "held_csm_release": "Reinsurance held: the CSM that was earned.",
    "held_csm": "Reinsurance held: the closing CSM.",
    "held_pv": "Reinsurance held: the value of its premiums, less recoveries.",
    "held_risk_adjustment": "Reinsurance held: the risk adjustment, which is negative.",
    "loss_recovery": "The reinsurer's share of the loss component.",
    "reinsurance_asset": "The closing asset for reinsurance held.",
    "reinsurance_finance_expenses": "The finance within reinsurance_profit, as an expense.",
    "reinsurance_profit": "The asset's rise, plus recoveries less premiums.",
}
OPENING = (
    *("pv", "risk_adjustment", "csm", "loss_component", "liability", "acquisition_unamortised"),
    *("incurred_claims", "left_reserve", "held_csm", "reinsurance_asset"),
)
AMOUNT_COLUMNS = {
    **{f"opening_{name}": f"The opening {name}, at the old exchange rate." for name in OPENING},
    **{f"expected_{kind}": f"The period's {kind}, as foreseen." for kind in CASH_KINDS},
    **{f"actual_{kind}": f"Its share of the actual {kind}." for kind in CASH_KINDS},
    **_STEPS,
}
TABLES = {
    "groups": {
        **GROUP_KEYS,
        "model": "general or paa.",
        "policies": "Rows in force at the close.",
        "opening_exchange_rate": "The job's currency for one of the group's, on the opening date.",
        "exchange_rate": "The same, on the closing date.",
        "share_released": "The period's share of the units of cover.",
        **AMOUNT_COLUMNS,
    },
    "sets": {
        "product": "The job's name for it.",
        "cohort": GROUP_KEYS["cohort"],
        "month": "That of issue; null for a whole cohort up to the first opening.",
        "sets": "Its codes in the columns that [ifrs17] names under sets.",
        "currency": GROUP_KEYS["currency"],
        "profitability": GROUP_KEYS["profitability"],
    },
    "curves": {
        **GROUP_KEYS,
        "start": "The date from which the locked-in curve runs.",
        "factors": "Its discount factors by month from then.",
    },
    "run_off": {
        **GROUP_KEYS,
        "year": "After the closing date, from 1.",
        "csm_release": "That year's share of the closing CSM, by its units, before interest.",
    },
}
CLOSE_KEYS: dict[str, tuple[Any, str]] = {
    "close_format_version": ("integer", "The version of the close's format."),
    "old": ("string", "The opening result."),
    "new": ("string", "The closing result."),
    "dates": ("object", "old, new, and the first_opening of this chain of closes."),
    "currency": (["string", "null"], "That of all amounts."),
    "settings": ("object", "The new job's [ifrs17]."),
    "grouping": ("object", "The settings that no later close may change."),
    "reconciliation": (
        "object",
        "For old and new: the run's reserve, and each product's that is not measured.",
    ),
    "inputs": (
        "array",
        "The size and SHA-256 of both run.json files, the opening and the actuals.",
    ),
    "flows": (
        "object",
        "The digest of all that flows.parquet depends on, and whether it was reused.",
    ),
    "warnings": ("array", "Everything that deserves a look, accepted or not."),
    "version": ("string", "Of lifeval."),
    "entries": ("array", "The files that are the close's own."),
}
