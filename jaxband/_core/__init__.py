"""Pytrees, compilation, sums, factorisations and solvers, which know nothing of statistics."""
