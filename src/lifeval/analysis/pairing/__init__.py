"""Bringing the same policies of two results together, for `movement` and `ifrs17`.

Workers read each side's rows again, and deal them into buckets by a hash of the id (`dealing`,
`records`). A task then has one bucket of both sides, and can match its rows (`matching`).
"""
