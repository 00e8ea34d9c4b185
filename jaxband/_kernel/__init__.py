"""Bands for a ball in a kernel space, by regression on its features."""
