"""Check what users pass: arguments, and the extras that they ask for."""

from .arguments import array, choice, installed, integer, keywords, number, rates
from .arguments import unmasked as unmasked

__all__ = ["array", "choice", "installed", "integer", "keywords", "number", "rates"]
