"""What a policy pays, and when: one short function for each rule.

Months count from 0 at issue. In the formulas k is such a month, and n the term in months.
"""
