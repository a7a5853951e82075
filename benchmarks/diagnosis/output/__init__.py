"""The findings as text, plots and a page."""
