"""Random curves, random data and the coverage engine."""
