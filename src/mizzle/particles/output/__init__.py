"""Diagnostics, snapshots, the stalker and the growth records."""
