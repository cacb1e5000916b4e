"""A lot's certificate of conformance."""
