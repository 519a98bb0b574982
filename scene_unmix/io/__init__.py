"""Reading scenes and libraries, and storing results."""
