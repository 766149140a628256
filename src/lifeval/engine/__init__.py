"""Means, variances and simulated lifetimes of the payments that a description lists."""
