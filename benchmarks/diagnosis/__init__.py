"""What a record shows about the chip that made it."""

from .changes import Change
from .comparison import Comparison
from .findings import Diagnosis
from .logical import LogicalErrors
from .parts.suspects import Suspect
from .pipeline import diagnose

__all__ = ["Change", "Comparison", "Diagnosis", "LogicalErrors", "Suspect", "diagnose"]
