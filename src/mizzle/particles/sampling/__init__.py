"""Sampling the early tail of the growth times."""
