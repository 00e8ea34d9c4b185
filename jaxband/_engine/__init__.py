"""From rows to a confidence set for the coefficients: regressions, rank tests and tubes."""
