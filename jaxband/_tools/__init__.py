"""What works on bands from outside: advice, coverage studies and pictures."""
