"""From a user's file or data frame to columns of numbers."""

LARGEST_FILE_MB = 500
