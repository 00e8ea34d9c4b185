"""A long signal, fitted in overlapping windows. Proof: docs/proofs/windows.md."""
