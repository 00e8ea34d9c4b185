"""The choice of how a confidence set becomes a band."""
