"""Choosing, refining and naming endmembers: arrays in, arrays out."""
