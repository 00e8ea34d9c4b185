"""Bands for a curve of known shape. Proof: docs/proofs/shapes.md."""
