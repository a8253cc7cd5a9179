"""Special modules: the lucky droplet model, and the loader of modules written by users."""
