"""Superdroplets: motion, radius, number and collisions."""
