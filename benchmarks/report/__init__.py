"""Ranking, tables, plots and the page."""
