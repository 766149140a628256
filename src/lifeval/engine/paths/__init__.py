"""The paths evaluator: it walks the months of each scenario, and can value any description."""
