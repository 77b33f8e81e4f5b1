"""What the compiled numerical code stands on: Numba's settings, LAPACK and thread limits."""
