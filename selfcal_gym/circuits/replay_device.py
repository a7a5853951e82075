"""The device of `record=`: a chip's shots, in order and wrapping, with simulated miscalibration on top."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NoReturn, Self

import numpy as np

from .checked_record import checked_record
from .device import CircuitDevice
from .faults.hardware import make_hardware
from .rates.model import RateModel
from .records.event_counts import Recording
from .records.replay import ReplaySimulator

_IN_RECORD = ("floor_spread", "defects", "floor_wander", "bursts")


class RecordedDevice(CircuitDevice):
    """The clock is the place in the record, so each episode begins at its first shot."""

    simulator: ReplaySimulator

    def circuit(self, control: Any) -> NoReturn:
        raise ValueError(
            "no Stim circuit gives the shots of a record, so a device with record= has no circuit to sample "
            "and no logical error rate; leave out record= for those"
        )

    def _sample(
        self, errors: np.ndarray, shots: int, members: Sequence[Self]
    ) -> tuple[np.ndarray, np.ndarray]:
        rows = range(len(errors) // len(members))
        clocks = [int(member.clock) + row * shots for member in members for row in rows]
        return self.simulator.replay(errors, shots, [member._rng for member in members], clocks)


def check_hardware(hardware: Any) -> None:
    faults = dataclasses.asdict(make_hardware(hardware))
    if clashes := [name for name in _IN_RECORD if faults[name]]:
        raise ValueError(
            f"a record has its own floors and bursts, so hardware cannot add {', '.join(clashes)}; "
            f"pass hardware={faults | dict.fromkeys(_IN_RECORD, 0)}"
        )


def record_of(model: RateModel, source: Any, format: str | None = None) -> Recording:
    """A record that fits this circuit."""
    return checked_record(model, source, format).recording
