"""The spectrum engine for real droplets that condense while they collide, and for the tails of large clouds."""
