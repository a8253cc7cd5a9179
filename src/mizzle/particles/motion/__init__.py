"""Drag, walls and condensation, and the air that droplets move in."""

from typing import Any

from mizzle.particles import released_name


def __getattr__(name: str) -> Any:
    """This was once a single module."""
    if name in ("drift", "confine", "wrapped", "condense", "condensation_gain"):
        return released_name(name)
    raise AttributeError(name)
