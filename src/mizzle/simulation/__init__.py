"""A run in memory, which a Python program steps, reads and changes."""
