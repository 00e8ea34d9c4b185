"""One regression over the whole domain. Proof: docs/proofs/whole.md."""
