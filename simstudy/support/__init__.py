"""What any layer may use: errors, messages, digests, and reading and writing files."""
