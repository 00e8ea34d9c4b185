"""From a confidence set to bounds at any query."""
