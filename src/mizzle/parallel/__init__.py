"""Ranks and threads. The only user of mpi4py."""
