"""Mizzle: stochastic growth of cloud droplets, on a grid and as superdroplets."""

__version__ = "0.1.0"
