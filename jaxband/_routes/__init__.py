"""The ways of fitting. Each has its result, and its part of the saved format."""
