"""From a user's markers to estimates, intervals and comparisons."""
