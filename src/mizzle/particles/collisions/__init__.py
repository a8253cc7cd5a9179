"""The collision methods, each in a folder of its own, and the one outcome of a collision."""
