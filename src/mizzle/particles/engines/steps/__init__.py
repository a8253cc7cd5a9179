"""The step engine: move, then collide, for any set-up."""
