"""Bands for a linear model of the user's, and for sums of terms. Proof: docs/proofs/linear.md."""
