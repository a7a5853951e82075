"""The report's charts: what each shows, and how Matplotlib draws it."""
