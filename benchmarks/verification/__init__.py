"""Check someone else's results, without running any code that they name."""
