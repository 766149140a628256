"""The moments evaluator, for cash flows that are the same in every scenario.

With c a cell's expected flows and D the discount factors, the mean loss is c · mean(D) and its
variance over scenarios cᵀ Cov(D) c. So the cost hardly grows with the number of scenarios.
"""
