"""What a record shows about the chip that made it."""

from .findings import Diagnosis, diagnose

__all__ = ["Diagnosis", "diagnose"]
