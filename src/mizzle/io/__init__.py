"""Files under data/. The only user of h5py in the solver."""
