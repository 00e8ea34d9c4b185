"""Confidence sets for the coefficients of a regression, under each kind of noise."""
