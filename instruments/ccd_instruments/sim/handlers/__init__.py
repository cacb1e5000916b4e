"""Simulated chip handlers, which the station reaches as it would real ones."""
