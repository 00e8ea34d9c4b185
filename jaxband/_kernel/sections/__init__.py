"""A fit of the kernel sections at the inputs. Proof: docs/proofs/sections.md."""
