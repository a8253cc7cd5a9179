"""Results of many realizations, in memory that does not grow with their number."""
