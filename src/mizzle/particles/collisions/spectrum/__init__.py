"""The spectrum engine: exact collisions in one well-mixed cell, at a cost that does not grow with its droplets."""
