"""Studies of the simulated devices."""
