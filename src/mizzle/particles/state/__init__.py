"""What a superdroplet carries, and the arrays that hold it."""
