"""Exact solutions to compare runs with."""
