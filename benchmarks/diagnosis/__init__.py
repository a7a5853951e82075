"""What a record shows about the chip that made it."""

from .findings import Diagnosis, diagnose
from .parts.suspects import Suspect

__all__ = ["Diagnosis", "Suspect", "diagnose"]
