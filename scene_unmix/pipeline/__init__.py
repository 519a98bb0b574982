"""The Dask work: sampling, the whole-scene search, mapping and clusters."""
