"""What is assumed of the curve: a feature map and its unit ball."""
