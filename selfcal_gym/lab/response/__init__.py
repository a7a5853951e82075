"""Measure how each control acts: how strongly, whether at all, and whether as a readout threshold."""
