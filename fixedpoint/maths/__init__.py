"""Functions from lookup tables, the random source and resampling, all written as kernels."""
