"""The faults of a real chip, which `hardware=` switches on."""
