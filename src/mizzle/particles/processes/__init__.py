"""What changes droplets between their collisions."""
