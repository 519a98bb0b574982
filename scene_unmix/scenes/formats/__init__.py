"""One module for each format. What a sensor adds to its format is in `sensors`."""
