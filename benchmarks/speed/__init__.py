"""Speed beside the peers and the floors: `python -m benchmarks.speed`."""
