"""Informed references: controllers that are told much of a device's truth, but must pay for their probes."""
