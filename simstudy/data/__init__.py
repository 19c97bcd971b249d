"""The analysis of a user's own data."""

LARGEST_FILE_MB = 500
