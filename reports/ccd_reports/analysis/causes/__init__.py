"""The search for what lowers yield or shifts a check: a fixture, a station, a lot, a time."""
