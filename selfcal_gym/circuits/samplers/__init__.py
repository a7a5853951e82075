"""Shot noise: real Stim shots, and two fast stand-ins."""
