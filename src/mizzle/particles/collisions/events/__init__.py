"""The event engine: exact collisions along closed-form paths."""
