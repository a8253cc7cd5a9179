"""The air, solved for on the grid or prescribed."""
