"""The analysis of a user's own data."""
