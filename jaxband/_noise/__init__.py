"""What is assumed of the noise, and the confidence set that follows from it."""
