"""The five environments and their arguments."""

import inspect
from collections.abc import Callable
from typing import Any

from ..circuits.checked_record import checked_record
from ..circuits.designs import bb_simulator, surface_simulator, user_simulator
from ..circuits.device import CircuitDevice
from ..circuits.records.replay import ReplaySimulator
from ..circuits.replay_device import RecordedDevice, check_hardware
from ..device import Device
from ..rydberg.device import RydbergDevice
from ..transmon.device import TransmonDevice
from .base import CalibEnv
from .registration import DeviceEnv, signature_for

_SHARED_SECTIONS = """
    ## Action space
    `Box(-1, 1, (controls,), float32)`: `control = clip(control + action_scale * action, -1, 1)`.
    A finite action outside the box is clipped.

    ## Observation space
    `Box(0, 1, (detectors,), float32)`: the share of `shots` shots in which each detector fired.

    ## Rewards
    Minus the mean of the observation. `info` holds `true_rate`, that mean without shot noise, and
    `oracle_rate`, its value under perfect calibration. Both are for scoring, not for the policy.

    ## Start
    The control and the clock are zeroed, the drift is drawn again, and one window is measured.
    `options` may give another `control`, `drift` or `device_seed` for that episode.

    ## Episode end
    Truncation after 1000 steps (`max_episode_steps`). It never terminates.

    ## Arguments
    - `shots`: how many are measured in each step.
    - `drift`: a name or a `Drift`; see `selfcal_gym.drift`.
    - `action_scale`: the most that one step moves a control.
    - `render_mode`: `None`, `"rgb_array"` or `"human"`.
    - `truth`: `False` leaves `info` empty."""

_QUADRATIC_ARGUMENTS = """
    - `params_per_gate`: controls that each gate has.
    - `sensitivity`: how fast a gate's error grows with the square of its distance from the setpoint."""

_CIRCUIT_ARGUMENTS = """
    - `sampler`: `"stim"` for real shots, `"moments"` for fast ones, `"auto"` for fast ones where they hold.
    - `device_seed`: fixes the gates' sensitivities and lasting faults; `None` draws them again at each reset.
    - `fold`: observe and simulate only `problem.fold` of the rates, which is faster.
    - `pairs`: the observation goes on with one number for each group of `problem.pairs`: the share of shots
      in which exactly one of the two detectors fired. The reward is unchanged.
    - `hardware`: `None` for an ideal device, `"superconducting"`, a mapping that changes some of its
      fields, or a `selfcal_gym.Hardware`."""

_MEMORY_ARGUMENTS = """
    - `rounds`: syndrome rounds in a shot.
    - `basis`: which kind of state the code protects, `"z"` or `"x"`."""

_PAPER_ARGUMENTS = f"""{_MEMORY_ARGUMENTS}
    - `base_error`: the error rate of calibrated gates, resets and measurements.{_QUADRATIC_ARGUMENTS}"""


def _constructor(make_device: Callable[..., Device]) -> Any:
    """The `__init__` of the env around `make_device`, with every keyword in its signature."""

    def __init__(self: DeviceEnv, **arguments: Any) -> None:
        DeviceEnv.__init__(self, make_device, **arguments)

    first = inspect.signature(__init__).parameters["self"]
    keywords = signature_for(make_device).parameters.values()
    vars(__init__)["__signature__"] = inspect.Signature([first, *keywords])
    return __init__


def _surface(
    distance: int = 3,
    rounds: int | None = None,
    basis: str = "z",
    base_error: float = 1e-3,
    params_per_gate: int = 5,
    sampler: str = "auto",
    device_seed: int | None = 42,
    sensitivity: float = 0.017,
    hardware: Any = None,
    fold: bool = False,
    drift: Any = "step",
    pairs: bool = False,
) -> CircuitDevice:
    simulator = surface_simulator(distance, rounds, basis, base_error, params_per_gate, sampler)
    gates = base_error, params_per_gate, sensitivity
    return CircuitDevice(simulator, *gates, device_seed, drift, hardware, fold, pairs=pairs)


def _bb(
    code: Any = 72,
    rounds: int | None = None,
    basis: str = "z",
    base_error: float = 1e-3,
    params_per_gate: int = 5,
    sampler: str = "auto",
    device_seed: int | None = 42,
    sensitivity: float = 0.017,
    hardware: Any = None,
    fold: bool = False,
    drift: Any = "step",
    pairs: bool = False,
) -> CircuitDevice:
    simulator = bb_simulator(code, rounds, basis, base_error, params_per_gate, sampler)
    gates = base_error, params_per_gate, sensitivity
    return CircuitDevice(simulator, *gates, device_seed, drift, hardware, fold, pairs=pairs)


def _stim(
    circuit: Any = None,
    noise: float = 0.0,
    record: Any = None,
    record_format: str | None = None,
    params_per_gate: int = 5,
    sampler: str = "auto",
    device_seed: int | None = 42,
    sensitivity: float = 0.017,
    hardware: Any = None,
    fold: bool = False,
    drift: Any = "step",
    pairs: bool = False,
    record_kind: str = "events",
    sweep: Any = None,
) -> CircuitDevice:
    simulator = user_simulator(circuit, params_per_gate, sampler, noise)
    if record is not None:
        check_hardware(hardware)
        recording = checked_record(simulator.model, record, record_format, record_kind, sweep).recording
        simulator = ReplaySimulator(simulator.model, sampler, recording)
    elif record_format is not None or record_kind != "events" or sweep is not None:
        raise ValueError("each of record_format, record_kind and sweep needs a record")
    kind = CircuitDevice if record is None else RecordedDevice
    return kind(simulator, 0.0, params_per_gate, sensitivity, device_seed, drift, hardware, fold, pairs=pairs)


def _rydberg(
    pulse: Any = None,
    settle_rounds: int = 50,
    control_scale: float = 0.1,
    drift: Any = "step",
    pairs: bool = False,
) -> Device:
    if pairs is not False:
        raise ValueError(
            "Rydberg412-v0 has no pairs, since its errors are not Pauli mechanisms; leave out pairs"
        )
    return RydbergDevice(pulse, settle_rounds, control_scale, drift)


class SurfaceCalibEnv(DeviceEnv):
    __doc__ = f"""Keep a rotated surface code calibrated.

    ## Description
    Each gate has hidden best settings, which drift. The further its controls are from them, the more
    often the detectors near it fire.
    {_SHARED_SECTIONS}
    - `distance`: the grid's side; by default `rounds` is twice this.{_PAPER_ARGUMENTS}{_CIRCUIT_ARGUMENTS}
    """
    __init__ = _constructor(_surface)


class BBCalibEnv(DeviceEnv):
    __doc__ = f"""Keep a bivariate bicycle code calibrated.

    ## Description
    As `SurfaceCalib-v0`, on a code in which each detector sees many more gates.
    {_SHARED_SECTIONS}
    - `code`: 72, 90, 108, 144, 288, or polynomials as `dict(l=6, m=6, a=(3, 1, 2), b=(3, 1, 2))`.
      For the five codes `rounds` is the distance by default.{_PAPER_ARGUMENTS}{_CIRCUIT_ARGUMENTS}
    """
    __init__ = _constructor(_bb)


class StimCalibEnv(DeviceEnv):
    __doc__ = f"""Keep your own Stim circuit calibrated.

    ## Description
    Each set of qubits with a one- or two-qubit depolarizing or Pauli channel is a gate. The circuit's
    own noise is the floor, and miscalibration adds depolarizing noise at those channels.
    {_SHARED_SECTIONS}
    - `circuit`: a `stim.Circuit` or the path of a `.stim` file.
    - `noise`: adds uniform noise of this size to each of its operations.
    - `record`: a chip's shots, as a path or an array, to replay in place of the circuit's noise.
    - `record_format`: one of Stim's, `"csv"`, `"npy"` or `"npz"`; by default the file's suffix.
    - `record_kind`: `"events"`, or `"measurements"` for raw ones.
    - `sweep`: the sweep bits of raw measurements, likewise.{_QUADRATIC_ARGUMENTS}{_CIRCUIT_ARGUMENTS}
    """
    __init__ = _constructor(_stim)


class TransmonCalibEnv(DeviceEnv):
    __doc__ = f"""Keep a surface code on superconducting qubits calibrated.

    ## Description
    Every gate has two controls that a lab would recognize; `problem.control_names` names them. Errors of
    different gates can add up or cancel. Each qubit's control `idle` has a rugged landscape, whose peaks
    wander and jump, so its best value can be far from the last one. `drift` moves the other controls.
    {_SHARED_SECTIONS}
    - `distance`: the grid's side; by default `rounds` is twice this.{_MEMORY_ARGUMENTS}
    - `tls`: two-level defects, the peaks, for each qubit; at most 32.
    - `tls_time`: the shots in which they move once.
    - `twirl`: `True` makes the errors of different gates independent, so none cancel.{_CIRCUIT_ARGUMENTS}
    """
    __init__ = _constructor(TransmonDevice)


class Rydberg412Env(DeviceEnv):
    __doc__ = f"""Keep the laser pulses of a four-atom code calibrated.

    ## Description
    Eight CZ gates have four pulse controls each, and three detectors see them all. The rates come from
    the atoms' dynamics, leakage included, so far from the setpoint they are not convex.
    {_SHARED_SECTIONS}
    - `pulse`: a `rydberg.Pulse`, a mapping of its fields or a JSON file; `None` is the shipped one.
    - `settle_rounds`: rounds in each shot before the detectors are read.
    - `control_scale`: the physical size of one unit of control.
    - `pairs`: must be `False`, since the atoms' errors are not Pauli mechanisms.
    """
    __init__ = _constructor(_rydberg)


ENVS: dict[str, type[CalibEnv]] = {
    "SurfaceCalib-v0": SurfaceCalibEnv,
    "BBCalib-v0": BBCalibEnv,
    "StimCalib-v0": StimCalibEnv,
    "Rydberg412-v0": Rydberg412Env,
    "TransmonCalib-v0": TransmonCalibEnv,
}
