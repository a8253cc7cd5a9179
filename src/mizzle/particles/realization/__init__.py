"""How a realization is run: by one thread in compiled code, or by a team of ranks."""
