"""The device of `record=`: a chip's shots, in order and wrapping, with simulated miscalibration on top."""

import dataclasses
from collections.abc import Sequence
from typing import NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from .device import CircuitDevice
from .faults.hardware import HardwareSpec, make_hardware
from .records.replay import ReplaySimulator

_IN_RECORD = ("floor_spread", "defects", "floor_wander", "bursts")


class RecordedDevice(CircuitDevice):
    """The clock is the place in the record, so each episode begins at its first shot."""

    simulator: ReplaySimulator

    def circuit(self, control: ArrayLike) -> NoReturn:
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


def check_hardware(hardware: HardwareSpec) -> None:
    faults = dataclasses.asdict(make_hardware(hardware))
    if clashes := [name for name in _IN_RECORD if faults[name]]:
        raise ValueError(
            f"a record has its own floors and bursts, so hardware cannot add {', '.join(clashes)}; "
            f"pass hardware={faults | dict.fromkeys(_IN_RECORD, 0)}"
        )
