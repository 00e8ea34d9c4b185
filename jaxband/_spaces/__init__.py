"""What is assumed of the curve, in the user's units."""
