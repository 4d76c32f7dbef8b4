"""Fits of a Dask frame. Dask is imported only with these modules, when such a frame is given."""
