"""A user's methods, scenarios, estimands and measures: found, fingerprinted and kept apart."""
