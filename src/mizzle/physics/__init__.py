"""Formulas, each written once and used by every engine."""
