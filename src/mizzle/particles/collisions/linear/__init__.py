"""Shima's linear sampling of the pairs in a cell."""
