"""A band that holds at every step as rows arrive. Proof: docs/proofs/sequence.md."""
