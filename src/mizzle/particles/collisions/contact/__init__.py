"""The contact engine: real droplets collide where their paths touch."""
