"""Air with vapour: a rising parcel, a rain shaft, and vapour and temperature on the grid."""
