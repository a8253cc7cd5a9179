"""`make paper`: every figure and table of Li et al. (2022), from the samples, through mizzle_post alone."""
