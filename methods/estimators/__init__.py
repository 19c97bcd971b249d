"""The built-in methods, and the check that any method can be put through."""
