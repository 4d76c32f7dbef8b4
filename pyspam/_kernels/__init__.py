"""Numba kernels. They see arrays only, release the GIL, and never start a thread."""
