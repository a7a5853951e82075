"""What one gate can infer from its own detectors, for NumPy and JAX."""
