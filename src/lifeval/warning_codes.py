"""Warnings: each ends in a stable code, by which a job can accept it."""

import re
from collections.abc import Collection, Iterable

# A code never changes its meaning, and is never removed: jobs name them.
CODES = {
    # The job.
    "large_multiple": "A multiple looks like a percentage.",
    "idle_sensitivity": "A sensitivity changes nothing.",
    "other_random_numbers": "A sensitivity does not share the base's random numbers.",
    "decimal_comma": "A list looks as if it were written with decimal commas.",
    "thousands_dot": "An amount looks as if it were written with a thousands dot.",
    "high_rate": "A rate looks like a percentage, or a slipped decimal point.",
    "unused_product": "No row uses a product whose name is near that of another.",
    "repeating_payout": "A list of survival benefits ends in a payout, which repeats.",
    "floor_year_ahead": "A floor rests on a yearly schedule that does not state between.",
    "short_benefit_list": "A falling list of death benefits is far shorter than the term.",
    # The portfolio's columns.
    "unused_column": "A column is not read, used by the job or ignored by name.",
    "status_column": "Rows of several statuses are valued as in force.",
    "unlisted_status": "A value is in neither [where] nor [exclude].",
    "header_unit": "A header states another unit than its column has.",
    "mixed_currencies": "Amounts in several currencies are added.",
    "column_in_some_files": "Some files lack a column that others have.",
    "empty_file": "A file has no rows.",
    "no_valuation_date": "Issue dates are not used, as the job has no valuation date.",
    "title_date": "A title in the portfolio states another date than the valuation date.",
    "group_column_case": "A group column differs from a result column only by case.",
    "unmatched_where": "A value in [where] matches no row.",
    "nothing_valued": "Every row is left out, so the reserve is 0.",
    "rounded_ids": "A spreadsheet may have rounded long ids.",
    "repeated_ids": "Rows share a policy_id.",
    "repeated_policies": "Rows share a policy_id and a product.",
    "shifted_dates": "Timestamps look like midnights of another zone.",
    "early_day_numbers": "Day numbers may count from another year than 1900.",
    # Its rows.
    "terms_disagree": "A row states its term in two ways that disagree.",
    "columns_disagree": "Two columns that can stand for each other disagree.",
    "term_past_max_age": "A term runs past the end of the table.",
    "odd_rating": "A mortality_multiplier is 0 or very large.",
    "days_left_unvalued": "Whole months value cover with days left at nothing.",
    "single_premium_unpaid": "Whole months take a single premium as still to be paid.",
    "premiums_far": "A product's premiums are far from the calculated ones.",
    "premiums_blank": "Some of a product's premiums are blank among filled ones.",
    "unknown_key": "A schedule table has no row for some policies' keys, so missing serves.",
    "blank_cells": "Some of a product's cells are blank among filled ones.",
    "unlisted_code": "A code is not among a column's values, and takes its default.",
    "outlier": "A row is far out of line with its product.",
    "premium_before_maturity": "An instalment would fall due just before a maturity date.",
    "maturity_past_anniversary": "A maturity date just past an anniversary starts a policy year.",
    "no_second_life": "No row of a product on two lives has a second life.",
    "account_runs_empty": "A premium-paying policy's account runs empty within a year.",
    "exit_cause_ignored": "A row's exit_cause is none after which its product still pays.",
    "ceded_share_ignored": "A row has a ceded_share, but its product has no treaty.",
    "refund_erased": "A premium of 0 erases a refund of premiums.",
    "paid_up_ignored": "A net premium method ignores a premium of 0.",
    "no_premium_can_pay": "No premium can pay the benefits.",
    "rates_scaled_down": "Dependent rates add to more than 1.",
    "too_many_rejected": "More rows are rejected than max_rejected allows.",
    "file_in_the_way": "A file of the user's has the name of a result table, which is not written.",
    "failed_control": "The portfolio fails a control.",
    "no_earlier_result": "There is no earlier result for max_change.",
    "no_common_ids": "Two results share no policy_id.",
    "revalued_differs": "A result's inputs now give another reserve than the one that it holds.",
    # An IFRS 17 close.
    "no_investment_component": "Surrender, refund or maturity benefits count as claims.",
    "mixed_set": "A new set has much loss and much gain.",
    "opening_far": "An opening balance is far above its group's cash flows.",
    "actuals_missing": "A kind of cash flow was not given, and is taken as expected.",
    "actuals_far": "Actual cash flows are far from those expected.",
    # Sampling.
    "few_outcomes": "There are too few scenarios or trials for a risk level.",
    "uneven_trials": "The trials do not use the scenarios equally often.",
    "martingale_test": "The scenarios' mean is far from the model's bond prices.",
    "second_moment_test": "The scenarios' spread is far from the model's.",
    "simulated_premium_far": "A simulated premium is far from the exact one.",
    # Files of any kind.
    "code_page": "A text file is not UTF-8, and was read as Windows-1252.",
    "short_rows": "Rows have fewer cells than the header.",
    "data_above_header": "A row above the header looks like data.",
    "data_below_cells": "The row below the range in cells looks like data.",
    "other_sheet": "A sheet that was not read has rows as wide as the one that was.",
    "merged_numbers": "Numbers are merged over several rows.",
    "formula_zero": "A formula's result is 0 in a workbook that awaits calculation.",
    "swapped_dates": "A spreadsheet may have swapped days and months.",
    "half_converted_numbers": "A spreadsheet may have misread thousands separators.",
    "files_not_read": "A folder holds files that are not named as tables.",
    "columns_not_read": "A table has columns of a type that cannot be read.",
    # Tables, curves and scenarios.
    "rate_outlier": "A rate is far from those of the ages beside it.",
    "rate_unit": "The level of the rates suggests another unit.",
    "row_numbers_as_ages": "An unnamed column that was read as ages may only number the rows.",
    "tenors_like_months": "Tenors that were read as years look like months.",
    "tenor_without_rate": "A curve has no rate for one of the tenors in its header.",
    "not_spot_rates": "The header of a curve's column names something else than spot rates.",
    "factors_do_not_fall": "Discount factors hardly fall, or rise.",
    "factors_start_late": "Every discount factor is 1 at the first time after 0.",
    "rates_from_time_0": "Scenario rates start at time 0, so each serves the step after its time.",
}


def coded_warning(code: str, text: str) -> str:
    """A warning, as it is shown and stored."""
    assert code in CODES, code
    return f"{text} [{code}]"


def code_of(warning: str) -> str | None:
    found = re.search(r" \[(\w+)\]$", warning)
    return found[1] if found else None


def unaccepted(warnings: Iterable[str], accepted: Collection[str]) -> list[str]:
    """The warnings to show, each once."""
    return [text for text in dict.fromkeys(warnings) if code_of(text) not in accepted]
