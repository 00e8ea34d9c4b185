"""Pytrees, compilation and array helpers that know nothing of statistics or units."""
