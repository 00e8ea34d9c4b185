"""The methods and constructions of Csáji and Horváth. Proof: docs/proofs/paper.md."""
