"""A fixture as a circuit of catalogue parts, from which its parts list and its deck are made."""
