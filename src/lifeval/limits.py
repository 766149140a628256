"""Stated limits. Each is above real use, and is checked before memory is taken."""

AGE = 150
TERM = 150
SCENARIO_MONTHS = 200_000_000
# Policies × scenarios × months × bases, for the products that are walked through every scenario.
PATH_MONTHS = 1e14
GROUPS_TIMES_BASES = 20_000
SENSITIVITIES = 100
GRIDS = 20
GRID_POINTS = 10_000
GROUPS_TIMES_POINTS = 2_000_000
TRIALS = 1_000_000
SIMULATED_COUNT = 10_000_000
# Squares of amounts, summed over any book, then stay far inside float64.
AMOUNT = 1e30
TABLE_BYTES = 50 * 2**20
TABLE_CELLS = 2_000_000
# A million values in long form, each with its keys.
SCHEDULE_CELLS = 10_000_000
WORKBOOK_BYTES = 2**30
COLUMNS = 2_000
WORKERS = 256
PARTITIONS = 1_000_000
CURRENCIES = 20
FUNDS = 50
