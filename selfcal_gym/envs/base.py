"""What the envs share: a step, a reset, and what wrappers and vector envs may ask of them."""

import copy
import math
import warnings
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import gymnasium
import numpy as np

from .. import validation
from ..device import MAX_SHOTS, Device, clipped, measure_once
from ..drift import Drift, make_drift
from .regret import Regret
from .spec import KeepsSpec

_LOW, _HIGH = np.array(-1.0), np.array(1.0)  # NumPy converts a float anew in each call


class Tally(NamedTuple):
    """What an env has measured, from which a wrapper can tell what the wrappers below it did."""

    first_rate: Any = 0.0  # the mean rate at the last reset
    episode_steps: Any = 0  # since then
    steps: Any = 0  # in all episodes
    reward: Any = 0.0  # summed over those


class CalibEnv(KeepsSpec, gymnasium.Env[np.ndarray, np.ndarray]):
    """What the envs share.

    Args:
        device: what the env measures.
        shots: measured in each step.
        action_scale: the most that one step moves a control.
        render_mode: `None`, `"rgb_array"` or `"human"`.
        truth: `False` leaves `info` empty.

    Attributes:
        problem: all that an agent may know.
        device: the hidden truth, for scoring and research.
        absolute: whether an action is the control itself; `AbsoluteAction` sets it for each of its steps.
        info, tally: as of the last window.
        final_control: the control at which the last episode ended.
        keeps_regret: whether episodes count their regret, which takes time; `PerGate` sets it.
        final_regret: that of the last episode.
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 10}  # noqa: RUF012

    def __init__(
        self, device: Device, shots: int, action_scale: float, render_mode: str | None, truth: bool = True
    ) -> None:
        self.device, self.problem = device, device.problem
        self.shots, self.action_scale, self.absolute = shots, action_scale, False
        modes = [None, *self.metadata["render_modes"]]
        self.render_mode = validation.choice("render_mode", render_mode, modes)
        self.action_space = gymnasium.spaces.Box(-1, 1, (self.problem.num_controls,), np.float32)
        self.folded = device.folded
        firsts = np.unique(self.problem.detector_group, return_index=True)[1]
        self._detectors = detectors = self.problem.num_detectors
        columns = np.arange(detectors + self.problem.num_pair_groups)  # of a measurement
        self._observed = np.append(firsts, columns[detectors:]) if self.folded else slice(None)
        size = len(columns[self._observed])
        self.observation_space = gymnasium.spaces.Box(0, 1, (size,), np.float32)
        self.info: dict[str, Any] = {}
        self.tally = Tally()
        self._truth = validation.choice("truth", truth, (False, True))
        self._control = self.final_control = np.zeros(self.problem.num_controls)
        self._rates = np.zeros(len(columns), np.float32)
        self._ones = 1.0 * (columns < detectors)  # a product with them is the quickest sum
        self._history: deque[tuple[float, ...]] = deque(maxlen=10_000)
        self._view: Any = None
        self.keeps_regret, self._regret, self.final_regret = False, Regret(), math.nan

    @property
    def regret(self) -> float:
        """Of this episode's steps so far. NaN without drift, with `truth=False`, or unless `keeps_regret`."""
        return self._regret.value(self.device)

    @property
    def control(self) -> np.ndarray:
        """A copy of the control that is applied now: (controls,)."""
        return self._control.copy()

    @property
    def rates(self) -> np.ndarray:
        """A copy of the last window's rates: (detectors,)."""
        return self._rates[: self._detectors].copy()

    @property
    def pairs(self) -> np.ndarray:
        """A copy of the last window's rates of pairs: (pair groups,), so empty without `pairs=True`."""
        return self._rates[self._detectors :].copy()

    @property
    def observation(self) -> np.ndarray:
        """The rates, or with `fold=True` one for each group, and then the pairs."""
        return self._rates[self._observed].copy()

    @property
    def shots(self) -> int:
        """Measured in each step. It may be set."""
        return self._shots

    @shots.setter
    def shots(self, shots: int) -> None:
        self._shots = validation.integer("shots", shots, 1, MAX_SHOTS)

    @property
    def action_scale(self) -> float:
        """The most that one step moves a control. It may be set."""
        return self._action_scale

    @action_scale.setter
    def action_scale(self, scale: float) -> None:
        self._action_scale = validation.number("action_scale", scale)

    @property
    def drift(self) -> Drift:
        """The family that each later reset draws from."""
        return self.device.drift

    @drift.setter
    def drift(self, drift: Any) -> None:
        self.device.drift = make_drift(drift)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Zero the control and the clock, draw a new drift, and measure once.

        Args:
            seed: fixes the drift and the shot noise.
            options: a `drift`, a `device_seed` or a starting `control`, for this episode alone.

        Returns:
            The observation, (detectors,), and `info`.
        """
        changes = self._checked(options)
        control = changes.pop("control", np.zeros(self.problem.num_controls))
        super().reset(seed=seed)
        self.final_regret, self._regret = self.regret, Regret()
        self.device.reset(self.np_random, **changes)
        self._history.clear()
        self.final_control = self._control
        rates, reward, true_rate = self._measure(control)
        self.tally = self.tally._replace(first_rate=-reward, episode_steps=0)
        self._note(control, rates, true_rate)
        return self.observation, dict(self.info)

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Move the control, and measure one window.

        Args:
            action: (controls,), from -1 to 1, in units of `action_scale`.

        Returns:
            The observation, (detectors,); minus its mean; `False` twice, since a wrapper truncates; and
            `info`.
        """
        control = self.aim(self._control, action)
        self.device.clock += self.device.latency
        rates, reward, true_rate = self._measure(control)
        self.accept(control, rates, reward, true_rate)
        return self.observation, reward, False, False, dict(self.info)

    def aim(self, control: np.ndarray, action: Any) -> np.ndarray:
        """Where an action would lead, without taking it.

        Args:
            control, action: each (controls,), or a batch.

        Returns:
            The next control, of the same shape.
        """
        return moved(control, action, self._action_scale, self.absolute)

    def accept(self, control: np.ndarray, rates: np.ndarray, reward: float, true_rate: float) -> None:
        """Finish a step whose window the device has just measured, alone or in a batch.

        Args:
            control: (controls,), at which it was measured.
            rates, reward: the step's observation and reward.
            true_rate: its exact mean rate.
        """
        first_rate, episode_steps, steps, total = self.tally
        self.tally = Tally(first_rate, episode_steps + 1, steps + 1, total + reward)
        self._note(control, rates, true_rate)
        if self.keeps_regret and self._truth:
            self._regret.add(self.device, self._shots, true_rate, self.info["oracle_rate"])

    def twin(self) -> Self:
        """A copy that runs on its own, and shares all that has no state: a member of a vector env."""
        memo = {id(part): part for part in (self.problem, self.action_space, self.observation_space)}
        return copy.deepcopy(self, {**memo, id(self.device): self.device.twin()})

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        if self._view is None:
            from .rendering import View  # Matplotlib is slow to import

            self._view = View(self.device, window=self.render_mode == "human")
        return self._view.draw(self._control, self.rates, self._history)

    def close(self) -> None:
        if self._view is not None:
            self._view.close()
            self._view = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_view": None}

    def _checked(self, options: Any) -> dict[str, Any]:
        """The reset options that this env has, checked before anything changes."""
        known, given = ["control", *self.device.episode_options], options or {}
        ignored = [key for key in given if key not in known] if isinstance(given, Mapping) else [given]
        if ignored:
            message = f"reset ignores the options {ignored}; this env has {', '.join(known)}"
            warnings.warn(message, stacklevel=3)
        changes = {key: given[key] for key in known if isinstance(given, Mapping) and key in given}
        if "control" in changes:
            changes["control"] = clipped("control", changes["control"], self._control.shape).copy()
        if "drift" in changes:
            changes["drift"] = make_drift(changes["drift"])
        if changes.get("device_seed") is not None:
            validation.integer("device_seed", changes["device_seed"], 0)
        return changes

    def _measure(self, control: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The observation, the reward and the exact mean rate of one window."""
        rates, true_rates = measure_once(self.device, control, self._shots)
        observation = rates[0].astype(np.float32)
        total = float(observation.astype(np.float64).dot(self._ones))
        return observation, -total / self._detectors, true_rates[0]

    def _note(self, control: np.ndarray, rates: np.ndarray, true_rate: float) -> None:
        self._control, self._rates = control, rates
        if not self._truth and self.render_mode is None:
            return
        oracle_rate = self.device.oracle_rate_at(self.device.clock - self._shots / 2)
        if self._truth:
            self.info = {"true_rate": np.float64(true_rate), "oracle_rate": np.float64(oracle_rate)}
        if self.render_mode is not None:
            watched = control[self.device.watched]
            self._history.append((self.device.clock, self.rates.mean(), true_rate, oracle_rate, watched))
            if self.render_mode == "human":
                self.render()


def moved(control: np.ndarray, action: Any, action_scale: float, absolute: bool = False) -> np.ndarray:
    """The control after `action`, for one env or a batch.

    Args:
        control, action: each (controls,) or (rows, controls).
        action_scale: the most that it moves.
        absolute: whether the action is the control itself.

    Returns:
        The next control, of the same shape.
    """
    action = clipped("action", action, control.shape)
    if absolute:  # the same as the plain float32 action that spans the box
        action, action_scale = ((action - control) / 2).astype(np.float32).astype(np.float64), 2.0
    control = action_scale * action + control
    return np.minimum(np.maximum(control, _LOW, out=control), _HIGH, out=control)
