"""What a record shows about the chip that made it."""

from selfcal_gym.aliases import alias_modules

from .findings import Diagnosis, diagnose
from .parts.suspects import Suspect

__all__ = ["Diagnosis", "Suspect", "diagnose"]

__getattr__ = alias_modules(__name__)
