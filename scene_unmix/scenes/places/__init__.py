"""Where pixels lie: on a grid, by a lookup table, or as a swath."""
