"""What is assumed of the noise, and how each model spends the risk."""
