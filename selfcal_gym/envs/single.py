"""The environments and their arguments."""

import functools
import inspect
from collections.abc import Callable
from typing import TypeVar, cast

from ..circuits.checked_record import checked_record
from ..circuits.codes.bivariate_bicycle import CodeSpec
from ..circuits.codes.user_circuit import CircuitSource
from ..circuits.designs import bb_simulator, surface_simulator, user_simulator
from ..circuits.device import CircuitDevice
from ..circuits.faults.hardware import HardwareSpec
from ..circuits.records.replay import ReplaySimulator
from ..circuits.records.stim_parser import RecordSource
from ..circuits.replay_device import RecordedDevice, check_hardware
from ..circuits.response import SENSITIVITY
from ..circuits.stress import StressDevice
from ..drift.families import DriftSpec
from ..rydberg.device import RydbergDevice
from ..rydberg.pulse import PulseSpec
from ..transmon.device import TransmonDevice
from .base import CalibEnv
from .registration import check_keywords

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
    Truncation after 1000 steps (`max_episode_steps`), or when a `budget` is spent. It never terminates.

    ## Arguments
    - `shots`: how many are measured in each step.
    - `drift`: a name or a `Drift`; see `selfcal_gym.drift`.
    - `action_scale`: the most that one step moves a control.
    - `render_mode`: `None`, `"rgb_array"` or `"human"`.
    - `truth`: `False` leaves `info` empty.
    - `probes`: k makes a step a batch of k windows, behind one latency. The action gets k more rows, the
      probes' offsets from the new control, and the observation has a row for each.
    - `budget`: shots after which the episode truncates, with its `regret` and `harm` in `info`."""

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

_ENDLESS = """
    - `endless`: the qubit is never reset or read out. A shot is then its next `rounds` rounds."""

_PAPER_ARGUMENTS = f"""{_MEMORY_ARGUMENTS}
    - `base_error`: the error rate of calibrated gates, resets and measurements.{_QUADRATIC_ARGUMENTS}"""


_Init = TypeVar("_Init", bound=Callable[..., None])


def _names_misspelt_keywords(init: _Init) -> _Init:
    """Let the error for an unknown keyword say which one was meant."""
    signature = inspect.signature(functools.partial(init, None))

    @functools.wraps(init)
    def checked(self: CalibEnv, **arguments: object) -> None:
        check_keywords(self, arguments, signature)
        init(self, **arguments)

    return cast(_Init, checked)


class SurfaceCalibEnv(CalibEnv):
    __doc__ = f"""Keep a rotated surface code calibrated.

    ## Description
    Each gate has hidden best settings, which drift. The further its controls are from them, the more
    often the detectors near it fire.
    {_SHARED_SECTIONS}
    - `distance`: the grid's side; by default `rounds` is twice this.{_ENDLESS}{_PAPER_ARGUMENTS}\
{_CIRCUIT_ARGUMENTS}
    """

    @_names_misspelt_keywords
    def __init__(
        self,
        *,
        distance: int = 3,
        rounds: int | None = None,
        basis: str = "z",
        base_error: float = 1e-3,
        params_per_gate: int = 5,
        sampler: str = "auto",
        device_seed: int | None = 42,
        sensitivity: float = SENSITIVITY,
        hardware: HardwareSpec = None,
        fold: bool = False,
        drift: DriftSpec = "step",
        pairs: bool = False,
        endless: bool = False,
        shots: int = 2000,
        action_scale: float = 0.05,
        render_mode: str | None = None,
        truth: bool = True,
        probes: int | None = None,
        budget: int | None = None,
    ) -> None:
        simulator = surface_simulator(distance, rounds, basis, base_error, params_per_gate, sampler, endless)
        device = CircuitDevice(
            simulator,
            base_error,
            params_per_gate,
            sensitivity,
            device_seed,
            drift,
            hardware,
            fold,
            pairs=pairs,
        )
        super().__init__(device, shots, action_scale, render_mode, truth, probes, budget)


class BBCalibEnv(CalibEnv):
    __doc__ = f"""Keep a bivariate bicycle code calibrated.

    ## Description
    As `SurfaceCalib-v0`, on a code in which each detector sees many more gates.
    {_SHARED_SECTIONS}
    - `code`: 72, 90, 108, 144, 288, or polynomials as `dict(l=6, m=6, a=(3, 1, 2), b=(3, 1, 2))`.
      For the five codes `rounds` is the distance by default.{_PAPER_ARGUMENTS}{_CIRCUIT_ARGUMENTS}
    """

    @_names_misspelt_keywords
    def __init__(
        self,
        *,
        code: CodeSpec = 72,
        rounds: int | None = None,
        basis: str = "z",
        base_error: float = 1e-3,
        params_per_gate: int = 5,
        sampler: str = "auto",
        device_seed: int | None = 42,
        sensitivity: float = SENSITIVITY,
        hardware: HardwareSpec = None,
        fold: bool = False,
        drift: DriftSpec = "step",
        pairs: bool = False,
        shots: int = 2000,
        action_scale: float = 0.05,
        render_mode: str | None = None,
        truth: bool = True,
        probes: int | None = None,
        budget: int | None = None,
    ) -> None:
        simulator = bb_simulator(code, rounds, basis, base_error, params_per_gate, sampler)
        device = CircuitDevice(
            simulator,
            base_error,
            params_per_gate,
            sensitivity,
            device_seed,
            drift,
            hardware,
            fold,
            pairs=pairs,
        )
        super().__init__(device, shots, action_scale, render_mode, truth, probes, budget)


class StimCalibEnv(CalibEnv):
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
    - `record_as_is`: `True` neither repairs nor refuses a record that does not fit the circuit.
    - `sweep`: the sweep bits of raw measurements, likewise.{_QUADRATIC_ARGUMENTS}
      By default it is 0.017, or less if the circuit would then start with rates near 0.5.{_CIRCUIT_ARGUMENTS}
    """

    @_names_misspelt_keywords
    def __init__(
        self,
        *,
        circuit: CircuitSource | None = None,
        noise: float = 0.0,
        record: RecordSource | None = None,
        record_format: str | None = None,
        params_per_gate: int = 5,
        sampler: str = "auto",
        device_seed: int | None = 42,
        sensitivity: float | None = None,
        hardware: HardwareSpec = None,
        fold: bool = False,
        drift: DriftSpec = "step",
        pairs: bool = False,
        record_kind: str = "events",
        sweep: RecordSource | None = None,
        record_as_is: bool = False,
        shots: int = 2000,
        action_scale: float = 0.05,
        render_mode: str | None = None,
        truth: bool = True,
        probes: int | None = None,
        budget: int | None = None,
    ) -> None:
        simulator = user_simulator(circuit, params_per_gate, sampler, noise)
        if record is not None:
            check_hardware(hardware)
            if sweep is not None and record_kind == "events":
                raise ValueError(
                    'sweep goes with record_kind="measurements"; events have already allowed for it'
                )
            checked = checked_record(simulator.model, record, record_format, record_kind, sweep, record_as_is)
            simulator = ReplaySimulator(simulator.model, sampler, recording=checked.recording)
        elif record_format is not None or record_kind != "events" or sweep is not None or record_as_is:
            raise ValueError("each of record_format, record_kind, record_as_is and sweep needs a record")
        kind = CircuitDevice if record is None else RecordedDevice
        device = kind(
            simulator, 0.0, params_per_gate, sensitivity, device_seed, drift, hardware, fold, pairs=pairs
        )
        super().__init__(device, shots, action_scale, render_mode, truth, probes, budget)


class TransmonCalibEnv(CalibEnv):
    __doc__ = f"""Keep a surface code on superconducting qubits calibrated.

    ## Description
    Every gate has two controls that a lab would recognize; `problem.control_names` names them. Errors of
    different gates can add up or cancel. Each qubit's control `idle` has a rugged landscape, whose peaks
    wander and jump, so its best value can be far from the last one. `drift` moves the other controls.
    {_SHARED_SECTIONS}
    - `distance`: the grid's side; by default `rounds` is twice this.{_ENDLESS}{_MEMORY_ARGUMENTS}
    - `tls`: two-level defects, the peaks, for each qubit; at most 32.
    - `tls_time`: the shots in which they move once.
    - `twirl`: `True` makes the errors of different gates independent, so none cancel.{_CIRCUIT_ARGUMENTS}
    """

    @_names_misspelt_keywords
    def __init__(
        self,
        *,
        distance: int = 3,
        rounds: int | None = None,
        basis: str = "z",
        tls: int = 6,
        tls_time: int = 2000,
        twirl: bool = False,
        sampler: str = "auto",
        device_seed: int | None = 42,
        hardware: HardwareSpec = None,
        fold: bool = False,
        drift: DriftSpec = "step",
        pairs: bool = False,
        endless: bool = False,
        shots: int = 2000,
        action_scale: float = 0.05,
        render_mode: str | None = None,
        truth: bool = True,
        probes: int | None = None,
        budget: int | None = None,
    ) -> None:
        device = TransmonDevice(
            distance,
            rounds,
            basis,
            tls,
            tls_time,
            twirl,
            sampler,
            device_seed,
            hardware,
            fold,
            drift,
            pairs,
            endless,
        )
        super().__init__(device, shots, action_scale, render_mode, truth, probes, budget)


class StressCalibEnv(CalibEnv):
    __doc__ = f"""Keep a device calibrated that is unlike the default one.

    ## Description
    A memory that Stim generates, of twice as many rounds as its distance, with gates as in `StimCalib-v0`.
    Each of `unevenness`, `dead`, `ceiling` and `ones` breaks an assumption that a controller might make.
    {_SHARED_SECTIONS}
    - `code`: `"surface"`, `"repetition"` or `"colour"`.
    - `distance`: the code's, at most 25.
    - `base_error`: the chance of each error on a calibrated device.
    - `unevenness`: a random half of the controls have this many times the curvature of the others.
    - `dead`: the chance that a control does nothing.
    - `ceiling`: a gate's excess error e becomes `ceiling * tanh(e / ceiling)`.
    - `ones`: `True` gives `problem.incidence` a 1 wherever a gate can flip a detector.{_QUADRATIC_ARGUMENTS}\
{_CIRCUIT_ARGUMENTS}
    """

    @_names_misspelt_keywords
    def __init__(
        self,
        *,
        code: str = "surface",
        distance: int = 3,
        base_error: float = 1e-3,
        unevenness: float = 1.0,
        dead: float = 0.0,
        ceiling: float | None = None,
        ones: bool = False,
        params_per_gate: int = 5,
        sampler: str = "auto",
        device_seed: int | None = 42,
        sensitivity: float = SENSITIVITY,
        hardware: HardwareSpec = None,
        fold: bool = False,
        drift: DriftSpec = "step",
        pairs: bool = False,
        shots: int = 2000,
        action_scale: float = 0.05,
        render_mode: str | None = None,
        truth: bool = True,
        probes: int | None = None,
        budget: int | None = None,
    ) -> None:
        device = StressDevice(
            code=code,
            distance=distance,
            base_error=base_error,
            params_per_gate=params_per_gate,
            sensitivity=sensitivity,
            unevenness=unevenness,
            dead=dead,
            ceiling=ceiling,
            ones=ones,
            sampler=sampler,
            device_seed=device_seed,
            hardware=hardware,
            fold=fold,
            drift=drift,
            pairs=pairs,
        )
        super().__init__(device, shots, action_scale, render_mode, truth, probes, budget)


class Rydberg412Env(CalibEnv):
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

    @_names_misspelt_keywords
    def __init__(
        self,
        *,
        pulse: PulseSpec = None,
        settle_rounds: int = 50,
        control_scale: float = 0.1,
        drift: DriftSpec = "step",
        pairs: bool = False,
        shots: int = 2000,
        action_scale: float = 0.05,
        render_mode: str | None = None,
        truth: bool = True,
        probes: int | None = None,
        budget: int | None = None,
    ) -> None:
        if pairs is not False:
            raise ValueError(
                "Rydberg412-v0 has no pairs, since its errors are not Pauli mechanisms; leave out pairs"
            )
        device = RydbergDevice(pulse, settle_rounds, control_scale, drift)
        super().__init__(device, shots, action_scale, render_mode, truth, probes, budget)


ENVS: dict[str, type[CalibEnv]] = {
    "SurfaceCalib-v0": SurfaceCalibEnv,
    "BBCalib-v0": BBCalibEnv,
    "StimCalib-v0": StimCalibEnv,
    "Rydberg412-v0": Rydberg412Env,
    "TransmonCalib-v0": TransmonCalibEnv,
    "StressCalib-v0": StressCalibEnv,
}
