"""The faults of a real chip, as the `hardware=` argument names them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from ... import validation
from ...device import MAX_SHOTS

_LIMITS = {
    "floor_spread": 3,
    "sensitivity_spread": 3,
    "crosstalk": 1,
    "defects": 1,
    "floor_wander": 3,
    "bursts": 0.01,
}


@dataclasses.dataclass(frozen=True)
class Hardware:
    """A device's faults. Each is off at 0, so `Hardware()` is the ideal device.

    Attributes:
        floor_spread: log-sd of the gates' floors around `base_error`.
        sensitivity_spread: log-sd of the scale of each gate, and of each control.
        crosstalk: sd of the share that a gate's offset gains from each of its four nearest gates.
        defects: share of the gates whose floor is 2 to 10 times higher, in spells near 1e6 shots.
        floor_wander: log-sd of the slow motion of each gate's floor.
        bursts: per shot. Each doubles all measured rates, and decays in 250 shots.
        latency: shots that pass unmeasured before each step, or each batch of probes.

    >>> Hardware.only("bursts") == Hardware(bursts=2e-5)
    True
    """

    floor_spread: float = 0.0
    sensitivity_spread: float = 0.0
    crosstalk: float = 0.0
    defects: float = 0.0
    floor_wander: float = 0.0
    bursts: float = 0.0
    latency: int = 0

    def __post_init__(self) -> None:
        for name, limit in _LIMITS.items():
            vars(self)[name] = validation.number(name, getattr(self, name), 0, limit)
        vars(self).update(latency=validation.integer("latency", self.latency, 0, MAX_SHOTS))

    @property
    def moves_floors(self) -> bool:
        """Whether the error rates of calibrated gates change with time."""
        return bool(self.defects or self.floor_wander)

    @classmethod
    def only(cls, *faults: str) -> "Hardware":
        """These faults at their size in `"superconducting"`, and no other.

        Args:
            *faults: names of fields.

        Returns:
            The `Hardware`.

        >>> Hardware.only("latency") == Hardware(latency=20_000)
        True
        """
        sizes = dataclasses.asdict(SUPERCONDUCTING)
        return cls(**{name: sizes[name] for name in map(_field, faults)})


HardwareSpec = Hardware | str | Mapping[str, Any] | None

SUPERCONDUCTING = Hardware(
    floor_spread=0.5,
    sensitivity_spread=0.5,
    crosstalk=0.05,
    defects=0.02,
    floor_wander=0.2,
    bursts=2e-5,
    latency=20_000,
)
_FIELDS = [field.name for field in dataclasses.fields(Hardware)]


def make_hardware(spec: HardwareSpec) -> Hardware:
    """From `None`, `"superconducting"`, a mapping that changes some of its fields, or a `Hardware`."""
    if spec is None or isinstance(spec, Hardware):
        return spec or Hardware()
    if isinstance(spec, Mapping):
        return dataclasses.replace(SUPERCONDUCTING, **{_field(name): size for name, size in spec.items()})
    if isinstance(spec, str) and spec == "superconducting":
        return SUPERCONDUCTING
    raise ValueError(
        "hardware must be None, 'superconducting', a Hardware, or a mapping that changes some of "
        f"{', '.join(_FIELDS)}; got {spec!r:.80}"
    )


def _field(name: str) -> str:
    return validation.choice("hardware field", name, _FIELDS)
