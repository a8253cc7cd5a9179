"""Drag, walls, and closed-form paths."""
