"""The circuits, as templates whose error terms are still open: ours, and a user's."""
