"""Numerical solvers: arrays in, arrays out, with no knowledge of xarray or Dask."""
