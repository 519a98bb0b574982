"""Measurements of the package against its peers. Each folder is one command."""
