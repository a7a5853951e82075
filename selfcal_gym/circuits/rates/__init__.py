"""Exact detector rates, from the chances of a circuit's error terms."""
