"""The instruments by role, the routes from them to a fixture, and the simulator as a stand-in."""
