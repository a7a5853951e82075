"""Fit the parts of a chip to a record, and name those at fault."""
