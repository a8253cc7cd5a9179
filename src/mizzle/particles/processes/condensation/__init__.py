"""Condensation and evaporation, with a choice of growth law."""
