"""Memory and time as scenes grow: `python -m benchmarks.scale`."""
