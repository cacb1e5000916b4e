"""Generates bad chips from a part's model, and counts those that its plan catches."""
