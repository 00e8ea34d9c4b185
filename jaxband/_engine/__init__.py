"""The statistics that routes share: regressions, rank tests, tubes and martingales."""
