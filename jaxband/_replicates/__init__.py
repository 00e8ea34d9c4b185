"""Bands for replicated curves, and for differences. Proof: docs/proofs/replicates.md."""
