"""A valuation run: partition the portfolio, value each part, combine and publish."""
