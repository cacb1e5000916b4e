"""Runs a recording again: its replies through our drivers, or its commands on the simulator."""
