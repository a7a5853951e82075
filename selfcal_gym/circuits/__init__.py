"""Circuit-level devices on Stim. Nothing here knows of Gymnasium."""

from ..aliases import alias_modules

__getattr__ = alias_modules(__name__)
