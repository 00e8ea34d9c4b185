"""From a confidence set to the fitted result, and the questions that it answers."""
