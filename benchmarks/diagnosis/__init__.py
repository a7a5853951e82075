"""What a record shows about the chip that made it."""

from .comparison import Change, Comparison
from .findings import Diagnosis
from .logical import LogicalErrors
from .parts.suspects import Suspect
from .steps import diagnose

__all__ = ["Change", "Comparison", "Diagnosis", "LogicalErrors", "Suspect", "diagnose"]
