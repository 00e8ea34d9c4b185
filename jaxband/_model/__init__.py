"""What users state, in their own units: domains, spaces, noise models and methods."""
