"""What the envs share: a step, a reset, and what wrappers and vector envs may ask of them."""

import copy
import math
from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from .. import validation
from ..device import MAX_PROBES, MAX_SHOTS, Device, measure_together
from ..drift.families import Drift, DriftSpec, make_drift
from .actions import control_and_probes, moved
from .regret import Regret, last_spans
from .reset_options import checked_options
from .spec import KeepsSpec

if TYPE_CHECKING:
    from .rendering import Picture

Info = dict[str, Any]  # Gymnasium's `info`, and its `options`


class StepTally(NamedTuple):
    """What an env has measured, from which a wrapper can tell what the wrappers below it did."""

    first_rate: float = 0.0  # the mean rate at the last reset
    episode_steps: int = 0  # the windows since then
    steps: int = 0  # in all episodes
    reward: float = 0.0  # summed over those


class Batch(NamedTuple):
    """Windows that wait for one latency together, and the control that runs while they wait."""

    control: np.ndarray
    windows: int


class _Window(NamedTuple):
    rates: np.ndarray
    reward: float
    true_rate: float
    oracle_rate: float


class CalibEnv(KeepsSpec, gymnasium.Env[np.ndarray, np.ndarray]):
    """What the envs share.

    Args:
        device: what the env measures.
        shots: measured in each window.
        action_scale: the most that one step moves a control.
        render_mode: `None`, `"rgb_array"` or `"human"`.
        truth: `False` leaves `info` empty.
        probes: the windows of a step, each at its own offset from the control. `None` is one, at the control.
        budget: the shots after which an episode truncates. It then runs and scores as a ranked run does.

    Attributes:
        problem: all that an agent may know.
        device: the hidden truth, for scoring and research.
        absolute: whether an action is the control itself; `AbsoluteAction` and `PerGate` set it.
        windows: measured in each step.
        next_batch: a `Batch` that starts with the next step, if a view spreads it over several.
        windows_left: of the batch under way.
        tally: as of the last window.
        keeps_regret: whether episodes count their `scores`, which takes time; a budget and `PerGate` set it.
        final_control, final_scores: those with which the last episode ended.
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 10}  # noqa: RUF012

    def __init__(
        self,
        device: Device,
        shots: int,
        action_scale: float,
        render_mode: str | None,
        truth: bool = True,
        probes: int | None = None,
        budget: int | None = None,
    ) -> None:
        self.device = device
        self.problem = problem = device.problem
        self.folded = device.folded
        self._shots = validation.integer("shots", shots, 1, MAX_SHOTS)
        self._action_scale = validation.number("action_scale", action_scale)
        self.absolute = False
        self.probes = None if probes is None else validation.integer("probes", probes, 1, MAX_PROBES)
        self.windows = self.probes or 1
        self.budget = None if budget is None else validation.integer("budget", budget, 1, MAX_SHOTS)
        self.keeps_regret = budget is not None
        self.render_mode = validation.choice(
            "render_mode", render_mode, [None, *self.metadata["render_modes"]]
        )
        self._truth = validation.choice("truth", truth, (False, True))

        # A measurement has a column for each detector, and then for each group of pairs.
        columns = np.arange(problem.num_detectors + problem.num_pair_groups)
        self._is_detector = 1.0 * (columns < problem.num_detectors)  # a product is the quickest sum
        self._observed: slice | np.ndarray = slice(None)
        if self.folded:
            first_of_group = np.unique(problem.detector_group, return_index=True)[1]
            self._observed = np.append(first_of_group, columns[problem.num_detectors :])
        action_rows, observation_rows = ([1 + self.probes], [self.probes]) if self.probes else ([], [])
        observed = len(columns[self._observed])
        self.action_space = gymnasium.spaces.Box(-1, 1, (*action_rows, problem.num_controls), np.float32)
        self.observation_space = gymnasium.spaces.Box(0, 1, (*observation_rows, observed), np.float32)

        self._control = np.zeros(problem.num_controls)
        self._blank = _Window(np.zeros(len(columns), np.float32), 0.0, 0.0, 0.0)
        self._last_windows = deque([self._blank] * self.windows, self.windows)
        self._regret = Regret()
        self._history: deque[tuple[float, ...]] = deque(maxlen=10_000)
        self._picture: Picture | None = None
        self.next_batch: Batch | None = None
        self.windows_left = 0
        self.tally = StepTally()
        self.final_control = self._control
        self.final_scores = self.scores

    @property
    def scores(self) -> dict[str, float]:
        """This episode's `regret` and `harm` so far. NaN with `truth=False`, or unless `keeps_regret`."""
        return self._regret.scores(self.device)

    @property
    def regret(self) -> float:
        """That of `scores`. It is also NaN without drift."""
        return self.scores["regret"]

    @property
    def is_spent(self) -> bool:
        """Whether this episode has used up its budget."""
        return self.budget is not None and self.device.clock >= self.budget

    @property
    def reward(self) -> float:
        """Of the last step."""
        return sum(window.reward for window in self._last_windows) / self.windows

    @property
    def info(self) -> Info:
        """The last step's exact rates, as means over its windows, and `scores` once the budget is spent."""
        if not self._truth:
            return {}
        _, _, true_rates, oracle_rates = zip(*self._last_windows, strict=True)
        info: Info = {
            "true_rate": np.float64(sum(true_rates) / self.windows),
            "oracle_rate": np.float64(sum(oracle_rates) / self.windows),
        }
        return info | self.scores if self.is_spent else info

    @property
    def control(self) -> np.ndarray:
        """A copy of the control that is applied now: (controls,)."""
        return self._control.copy()

    @property
    def rates(self) -> np.ndarray:
        """A copy of the last step's rates: (detectors,), with a row for each of any `probes`."""
        return self._measured()[..., : self.problem.num_detectors].copy()

    @property
    def pairs(self) -> np.ndarray:
        """A copy of the last step's rates of pairs: (pair groups,), so empty without `pairs=True`."""
        return self._measured()[..., self.problem.num_detectors :].copy()

    @property
    def observation(self) -> np.ndarray:
        """The rates, or with `fold=True` one for each group, and then the pairs."""
        return self._measured()[..., self._observed].copy()

    @property
    def shots(self) -> int:
        """Measured in each window. It may be set."""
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
    def drift(self, drift: DriftSpec) -> None:
        self.device.drift = make_drift(drift)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[np.ndarray, Info]:
        """Zero the control and the clock, draw a new drift, and measure one step there.

        Args:
            seed: fixes the drift and the shot noise.
            options: a `drift`, a `device_seed` or a starting `control`, for this episode alone. With `timed`
                set to `False` the measurement takes no time, for a controller that does not read it.

        Returns:
            The observation, (detectors,), and `info`.
        """
        changes = checked_options(options, self.device)
        control = changes.pop("control", np.zeros(self.problem.num_controls))
        is_timed = changes.pop("timed", True)
        super().reset(seed=seed)
        self.final_scores = self.scores
        self.final_control = self._control
        self._regret = Regret()
        self._history.clear()
        self._last_windows.extend([self._blank] * self.windows)
        self.device.reset(self.np_random, **changes)

        # A ranked policy pays for its first observation as for any batch, and so does a budget.
        is_paid = is_timed and self.budget is not None
        self.next_batch = None
        self.windows_left = 0 if is_paid else self.windows
        tally = self.tally
        step_together([self], control[None], np.tile(control, (self.windows, 1, 1)))
        self.tally = tally._replace(first_rate=-self.reward, episode_steps=0)
        if not is_paid:
            self._regret = Regret()
        if not is_timed:
            self.device.clock = 0
        return self.observation, self.info

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, Info]:
        """Move the control, let the latency pass, and measure one window there, or one at each probe.

        Args:
            action: (controls,), from -1 to 1, in units of `action_scale`. With `probes`, further rows hold
                their offsets from the new control, in the same units.

        Returns:
            The observation; minus the mean of its rates; `False`; whether the budget is spent; and `info`.
        """
        control, probes = control_and_probes(
            self._control, action, self._action_scale, self.absolute, self.probes
        )
        step_together([self], control[None], probes[:, None])
        return self.observation, self.reward, False, self.is_spent, self.info

    def aim(self, control: np.ndarray, action: ArrayLike) -> np.ndarray:
        """Where an action would lead, without taking it.

        Args:
            control, action: each (controls,), or a batch.

        Returns:
            The next control, of the same shape.
        """
        return moved(control, action, self._action_scale, self.absolute)

    def wait(self, control: np.ndarray) -> None:
        """Begin a step. Unless it goes on with a batch, the latency passes.

        A batch that would overspend the budget is not measured. Its control runs for the shots that are left.

        Args:
            control: (controls,), to which the step has moved.
        """
        self._control = control
        if self.windows_left:
            return
        held, windows = self.next_batch or (control, self.windows)
        self.next_batch = None
        device = self.device
        if self.budget is None or device.clock + device.latency + windows * self._shots <= self.budget:
            self.windows_left = windows
            spans = [device.latency] if device.latency else []
        else:
            spans = last_spans(device.clock, self.budget)
        for shots in spans:
            device.clock += shots
            if self.keeps_regret and self._truth:
                self._regret.add_wait(device, shots, held)

    def accept(self, control: np.ndarray, rates: np.ndarray, reward: float, true_rate: float) -> None:
        """Take a window that the device has just measured, alone or with other envs.

        Args:
            control: (controls,), to which the step has moved.
            rates, reward: the window's, with any pairs.
            true_rate: its exact mean rate.
        """
        first_rate, episode_steps, steps, total = self.tally
        self.tally = StepTally(first_rate, episode_steps + 1, steps + 1, total + reward)
        self.windows_left = max(self.windows_left - 1, 0)
        self._control = control

        needs_oracle = self._truth or self.render_mode is not None
        midpoint = self.device.clock - self._shots / 2
        oracle_rate = self.device.oracle_rate_at(midpoint) if needs_oracle else math.nan
        self._last_windows.append(_Window(rates, reward, true_rate, oracle_rate))
        if self.keeps_regret and self._truth:
            self._regret.add_window(self.device, self._shots, true_rate, oracle_rate)
        if self.render_mode is not None:
            watched = control[self.device.watched]
            self._history.append((self.device.clock, -reward, true_rate, oracle_rate, watched))
            if self.render_mode == "human":
                self.render()

    def twin(self) -> Self:
        """A copy that runs on its own, and shares all that has no state: a member of a vector env."""
        memo = {id(part): part for part in (self.problem, self.action_space, self.observation_space)}
        return copy.deepcopy(self, {**memo, id(self.device): self.device.twin()})

    def render(self) -> np.ndarray | None:
        if self.render_mode is None:
            return None
        if self._picture is None:
            from .rendering import Picture  # Matplotlib is slow to import

            self._picture = Picture(self.device, window=self.render_mode == "human")
        return self._picture.draw(self._control, np.atleast_2d(self.rates)[-1], self._history)

    def close(self) -> None:
        if self._picture is not None:
            self._picture.close()
            self._picture = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_picture": None}

    def _measured(self) -> np.ndarray:
        if self.probes is None:
            return self._last_windows[0].rates
        return np.array([window.rates for window in self._last_windows])


def step_together(envs: Sequence[CalibEnv], controls: np.ndarray, probes: np.ndarray) -> None:
    """Take a step on one env or many: the latency passes once, and then each probe is measured in turn.

    Args:
        envs: of one design, with equal `shots`.
        controls: (envs, controls), inside the box.
        probes: (windows, envs, controls), likewise. A plain step has one window, at the control itself.
    """
    for row, env in enumerate(envs):
        env.wait(controls[row])
    for window in probes:
        due = [row for row, env in enumerate(envs) if env.windows_left]
        if not due:
            return
        measuring = [envs[row] for row in due]
        rates, rewards, true_rates = _measure(measuring, window if len(due) == len(envs) else window[due])
        for place, row in enumerate(due):
            envs[row].accept(controls[row], rates[place], rewards[place], true_rates[place])


def _measure(envs: Sequence[CalibEnv], controls: np.ndarray) -> tuple[np.ndarray, list[float], list[float]]:
    """Measure one window on each env. Return the rates, the rewards and the exact mean rates."""
    first = envs[0]
    windows = measure_together([env.device for env in envs], controls[:, None], first._shots)
    rates = windows.rates.astype(np.float32)
    totals = rates.astype(np.float64).dot(first._is_detector).tolist()
    return rates, [-total / first.problem.num_detectors for total in totals], windows.true_rates.tolist()
