"""What users bring: portfolios, tables, schedules, curves and histories."""
