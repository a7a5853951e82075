"""Listen, survey the curvature, and then track: read each batch, step, and plan the next."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from selfcal_gym import Problem, validation
from selfcal_gym.arrays import TINY
from selfcal_gym.gates.levels import Levels
from selfcal_gym.gates.signals import Signals

from ..base import SHOT_CHOICES, PairController, Presets, SearchSpace, tuned
from ..frequency_map import FrequencyMap, frequency_gates
from ..listening import Listener
from .batch import Batch
from .belief import Belief
from .curvature import Curvature
from .guard import Guard
from .patterns import Patterns
from .planner import Planner
from .scale import Scale
from .scouts import Scouts
from .sensor import Noise, Sensor
from .tracker import Evidence, Tracker
from .watch import GateWatch, LevelWatch

_RADIUS = 0.3
_PAIRS_A_CHECK = 6
_WORTHWHILE = 0.01  # the share of the level that the setpoint must have had at stake to be deployed
_LARGEST_JUMP = 0.25  # the variance, over the square of half the box, of one gate's


class ModelBased(PairController):
    """Fits a quadratic to every gate, follows its minimum, and probes as widely as it is unsure.

    It measures the device's curvature, noise and drift for itself, so the defaults suit any code. It also
    measures what it gains, and spends and risks only a share of that.

    Args:
        shots: how many to spend on each probe. It splits them among more probes after a large move, and
            takes more if `problem.latency` is long.
        radius: the most by which a probe differs from `recommend()` in any control, and the longest step.
            By default that is 0.3, or less in a box narrower than ±1, and idle frequencies hop freely.
        exploration: the variance of the probes, as a share of the setpoint's variance.
        boost: added to `exploration` until a jump is recovered from. More is faster, and adds regret.

    >>> agent = ModelBased(Problem(incidence=[[1, 1, 0], [0, 1, 1]], params_per_gate=2), seed=0)
    >>> agent.tell(np.full((len(agent.ask()), 2), 0.05))
    >>> agent.recommend().shape
    (6,)
    """

    version = 6
    provenance = (
        "Designed, not trained. Its inner constants were chosen by hand on the devices of every suite, on "
        "seeds that no ranking uses, in tens of thousands of runs. It runs with its defaults everywhere."
    )
    plain_parts = (
        *(Batch, Belief, Curvature, FrequencyMap, GateWatch, Guard, Levels, LevelWatch, Listener, Noise),
        *(Patterns, Planner, Problem, Scale, Scouts, Sensor, Signals, Tracker),
    )
    presets: ClassVar[Presets] = tuned("model-based")
    search_space: ClassVar[SearchSpace] = {
        "shots": SHOT_CHOICES,
        "radius": [0.12, 0.16, 0.2, 0.3, 0.4],
        "exploration": [0.25, 0.35, 0.5, 0.7, 1.0, 1.5],
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        shots: int = 500,
        radius: float | None = None,
        exploration: float = 0.5,
        boost: float = 2.0,
    ) -> None:
        super().__init__(problem, seed, shots)
        half = (problem.bounds[1] - problem.bounds[0]) / 2
        self._box = half**2
        self._radius = self._checked_radius(_RADIUS * min(half, 1) if radius is None else radius)
        exploration = validation.number("exploration", exploration)
        boost = validation.number("boost", boost, 0)

        smooth = np.ones((problem.num_gates, problem.params_per_gate), bool)
        smooth[frequency_gates(problem), 0] = False
        self._smooth = smooth.ravel()
        self._scouts = None if smooth.all() else Scouts(problem, 2 * half if radius is None else radius)
        windows = 4 if self._scouts else 6  # scouts take the place of some
        self._planner = Planner(problem, self.shots, windows, self._radius, exploration, boost)

        self._sensor = Sensor(problem)
        self._listener = Listener()
        self._scale = Scale()
        self._belief = Belief(smooth, self._box, self._sensor.prices)
        self._level_watch = LevelWatch()
        self._gate_watch = GateWatch(self._sensor, problem.params_per_gate)
        self._guard = Guard(problem.latency)
        self.raise_min_shots(problem.min_shots)

        self._batch: Batch | None = None  # while it listens
        self._surveys: int | None = 0  # None once it tracks
        self._stake = 0.0  # the gain that it expects of the control
        self._applied: np.ndarray | None = None

    def raise_min_shots(self, shots: int) -> None:
        """Plan for an instrument that runs no brief probes, as `problem.min_shots` does.

        Args:
            shots: the fewest that a probe has from now on.
        """
        shots = validation.integer("shots", shots)
        self.shots = max(self.shots, shots)
        self._planner.raise_min_shots(shots)
        self._guard.raise_min_shots(shots)

    def tell(
        self, rates: ArrayLike, pairs: ArrayLike | None = None, applied: ArrayLike | None = None
    ) -> None:
        """Learn from what was measured.

        Args:
            rates, pairs: (probes, detectors) and (probes, pair groups), from the same shots.
            applied: (probes, controls), where they were measured, if not at the probes.
        """
        self._applied = None
        if applied is not None and self._asked is not None:
            self._applied = validation.array("applied", applied, self._asked.shape).copy()
        super().tell(rates, pairs)

    def _probes(self) -> np.ndarray:
        return self._control[None] if self._batch is None else self._batch.probes

    def _update(self, probes: np.ndarray, rates: np.ndarray) -> None:
        groups = self._sensor.groups(rates, self.shots)
        elapsed = self.problem.latency + len(probes) * self.shots
        if self._batch is None:
            self._listener.hear(rates, self.shots)
            self._guard.record(float(self._sensor.level(groups).mean()), elapsed)
            if self._listener.ready:
                self._survey(0)
            return

        batch = self._batch._replace(probes=probes if self._applied is None else self._applied)
        levels = self._sensor.level(groups)
        even = batch.without_slopes(levels)
        errors = self._probe_errors(batch, even)
        costs = self._sensor.prices @ errors
        level = self._level_at_control(batch, even, costs)
        self._tell_guard(batch, even, costs, level, elapsed)
        home = batch.at_home
        self._level_watch.hear(level, float(rates.sum()) * self.shots)
        self._gate_watch.hear(
            (groups - self._sensor.weights @ errors)[:, home].mean(axis=1), len(home) * self.shots
        )

        if self._surveys is not None:
            is_over = self._planner.is_last_survey(self.shots) or self._guard.savings < 0
            if not (self._scale.is_resolved or is_over):
                self._survey(self._surveys + 1)
                return
            self._surveys = None
        if self._scouts:
            self._scouts.learn(batch, rates, self._pairs, errors, self.shots)
        evidence = self._learn(batch, rates, float(levels.mean()), elapsed)
        self._step(level)
        cost = float(self._sensor.prices @ errors[:, batch.pairs].sum(axis=1)) * self.shots
        learnt = self._belief.price(self._belief.variance**2 * evidence.information)
        self._plan(level, payoff=learnt / (cost + TINY))

    def _probe_errors(self, batch: Batch, levels: np.ndarray) -> np.ndarray:
        """Fit the curvature's scale, and return what the probes added to each gate: (gates, windows)."""
        home = batch.at_home
        noise = self._sensor.level_noise(float(levels[home].mean()), self.shots)
        unscaled = self._belief.errors(batch.probes - self._control) / self._belief.curvature.scale
        self._scale.learn(self._sensor.prices @ unscaled[:, home], levels[home], noise)
        self._belief.curvature.scale = self._scale.value
        return unscaled * self._scale.value

    def _level_at_control(self, batch: Batch, levels: np.ndarray, costs: np.ndarray) -> float:
        """The level without what the probes cost in each window."""
        home = batch.at_home
        noise = self._sensor.level_noise(float(levels[home].mean()), self.shots)
        rest = (levels - costs)[home]
        calm = np.minimum(rest, np.median(rest) + 3 * np.sqrt(noise))  # without bursts
        return max(float(calm.mean()), noise**0.5 / len(home))

    def _tell_guard(
        self, batch: Batch, levels: np.ndarray, costs: np.ndarray, level: float, elapsed: int
    ) -> None:
        """Book the probes' cost, and the gain that any checks show."""
        gains = levels[batch.backs] - levels[batch.centres]
        is_checked = bool(self._stake) and len(gains) > 0
        cost = float(costs[batch.pairs].sum() + is_checked * gains.sum()) * self.shots
        self._guard.record(level, elapsed, cost, self._stake)
        if is_checked:
            both = float((levels[batch.backs] + levels[batch.centres]).mean())
            scatter = float((levels - costs)[batch.at_home].var())
            variance = max(self._sensor.level_noise(both, self.shots), 2 * scatter)
            self._guard.check(float(gains.mean()), variance / len(gains), level, elapsed)

    def _learn(self, batch: Batch, rates: np.ndarray, probed_level: float, elapsed: int) -> Evidence:
        belief = self._belief
        level = self._level_watch.level
        pairs = None if self._pairs is None else self._pairs[batch.pairs]
        reading = self._sensor.read(rates[batch.pairs], pairs, self.shots)
        evidence = belief.read(batch.probes[batch.pairs], reading)
        belief.learn(evidence, level, elapsed)
        self._scale.bound(belief.excess_shown(evidence) / (2 * max(level, probed_level)))

        self._level_watch.test(evidence, belief.price(1.0))
        jumps = self._suspected_jumps()
        if (moved := self._gate_watch.test(evidence, jumps)).any():
            belief.unsettle(jumps * moved)
        if self._guard.margin < 0:
            belief.forget()
        return evidence

    def _step(self, level: float) -> None:
        belief = self._belief
        target = self._in_box(belief.setpoint) * (belief.peak > _WORTHWHILE * level)
        stake = belief.stake(target)
        trust = self._guard.trust(stake, self._planner.duration)
        self._stake = trust * stake

        step = (trust * target - self._control).clip(-self._radius, self._radius) * self._smooth
        self._control = self._control + step
        self._scale.age(belief.stake(step) / level)
        if self._scouts:
            self._control[self._scouts.controls] = self._scouts.best

    def _plan(self, level: float, payoff: float) -> None:
        planner = self._planner
        belief = self._belief
        rise = self._level_watch.rise
        wish = planner.wish(belief, level, payoff, rise, self._suspected_jumps())
        variance, shots = planner.sized(wish, belief, self._guard, level, self._rng)

        believed = belief.variance * belief.credible(level)
        feared = np.maximum(believed, rise / belief.price(1.0))
        slopes = (belief.curvature.values**2 * variance * feared).sum(axis=1)
        pairs, self.shots = planner.split(shots, self._sensor, slopes)

        is_due = self._stake and self._guard.wants_check(level, self.problem.latency + shots)
        checks = -(-pairs // _PAIRS_A_CHECK) if is_due else 0
        self._batch = self._about(planner.offsets(variance, pairs, belief, self._rng), checks)
        if self._scouts:
            self._batch = self._batch.with_scouts(self._scouts.send(self._control, self.shots))

    def _survey(self, number: int) -> None:
        offsets, self.shots = self._planner.survey(number, self.problem.num_controls, self._rng)
        self._batch = self._about(offsets, checks=len(offsets) // 2)
        self._surveys = number

    def _about(self, offsets: np.ndarray, checks: int) -> Batch:
        back = self._control - self._control.clip(-self._radius, self._radius) * self._smooth
        return Batch.about(self._control, offsets * self._smooth, back, checks, self._rng)

    def _suspected_jumps(self) -> np.ndarray:
        """The variance of the move that would explain each suspect's rise: (gates,)."""
        variances = 2 * self._gate_watch.rises / self._belief.curvature.values.sum(axis=1)
        return np.minimum(variances, _LARGEST_JUMP * self._box)
