"""Lucky droplets that collect from one background, which they leave unchanged."""
