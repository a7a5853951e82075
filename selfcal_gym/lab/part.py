"""A part of the loop that has a state, which can be copied, saved and restored."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np


class Part:
    """Its state is the attributes in `_STATE`: plain data, or parts. A file has them without their `_`."""

    _STATE: ClassVar[tuple[str, ...]]

    def copy(self) -> Self:
        """With a state of its own. All else is shared."""
        twin = copy.copy(self)
        for name in self._STATE:
            value = getattr(self, name)
            setattr(twin, name, value.copy() if hasattr(value, "copy") else value)
        return twin

    def state(self) -> dict[str, Any]:
        values = {name.lstrip("_"): getattr(self, name) for name in self._STATE}
        return {name: value.state() if isinstance(value, Part) else value for name, value in values.items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        for name in self._STATE:
            present = getattr(self, name)
            saved = state[name.lstrip("_")]
            if isinstance(present, Part):
                present.restore(saved)
                continue
            if isinstance(present, np.ndarray | int | float):
                numbers = np.asarray(saved)
                if numbers.shape != np.shape(present) or numbers.dtype.kind not in "biuf":
                    raise ValueError(f"its {name.lstrip('_')} does not fit its circuit and its controls")
            setattr(self, name, saved)
