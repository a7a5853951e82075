"""The report as text, a page, LaTeX and CSV."""
