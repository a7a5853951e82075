"""One run, its scores, and its logical error rates."""
