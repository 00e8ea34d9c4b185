"""`fit` and the `Band` that it returns."""
