"""Measurements behind the figures in the docs. Each module has `study()`, run by `selfcal study`."""
