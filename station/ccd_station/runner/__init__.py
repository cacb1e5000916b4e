"""Starts a fresh session for each unit, and keeps the next one warm."""
