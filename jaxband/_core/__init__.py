"""Pytrees, argument checks and array helpers that know nothing of statistics."""
