"""Building blocks for Numba loops that use a CPU's vector registers."""
