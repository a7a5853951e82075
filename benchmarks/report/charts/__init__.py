"""The report's charts: what each shows, and how Matplotlib draws it."""

from .kinds import BEST, TIED, Axis, Chart, Dot, Dots, Grid, Line, Lines, Mark, Panel, evenly

__all__ = ["BEST", "TIED", "Axis", "Chart", "Dot", "Dots", "Grid", "Line", "Lines", "Mark", "Panel", "evenly"]
