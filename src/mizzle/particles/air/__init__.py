"""The airs that droplets live in: at rest, a gas on the grid, a parcel and a rain shaft."""
