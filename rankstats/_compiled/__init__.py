"""Optional Numba twins of the hottest kernels. Only `choice` may be imported without Numba."""
