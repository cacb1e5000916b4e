"""The protocols in which chip handlers are spoken to."""
