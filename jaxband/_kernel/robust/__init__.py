"""The sign-flip band with fits of bounded influence. Proof: docs/proofs/whole.md."""
