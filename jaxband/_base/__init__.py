"""What every way of fitting builds on: domains, rows, and the abstract models and results."""
