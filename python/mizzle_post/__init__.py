"""Readers, statistics and plots for Mizzle runs. Importing this starts no MPI and compiles nothing."""

from mizzle.theory.growth_time import GrowthTime
from mizzle_post import read
from mizzle_post.runs import Run, Scan, scan

__all__ = ["GrowthTime", "Run", "Scan", "read", "scan"]
