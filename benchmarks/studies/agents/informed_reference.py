"""How much is left to win on a random walk: the model-based agent against an informed reference."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import linalg

from selfcal_gym.arrays import TINY
from selfcal_gym.circuits.device import CircuitDevice
from selfcal_gym.drift import Walk
from selfcal_gym.gates.signals import Signals

from ...report.ranking.grouping import score
from ...results import shipped
from ...results.records import Arguments, TaskSpec
from ...results.shipped import ReferenceRun
from ...scoring.runner import DEFAULT_BUDGET
from ...suites.reader import load_suite
from ...tables import Score, Table
from ..references.scoring import reference_regret

SUITES = ("standard", "pairs")
TASKS = ("surface d=3 walk", "surface d=5 walk")

_OUT = Path("selfcal-limit.json")
_WINDOWS = 4  # in an update
_NOISE_SAMPLES = 4000  # windows that measure the noise, at least
_SAMPLES_EACH = 80  # and so many for each value
_FLAT = 1e-9  # of the largest curvature


class Informed:
    """A Kalman filter on the setpoint that is told all but the walk's own steps. It still has to probe.

    It knows each gate's curvature, the floors, the covariance of the shot noise, the walk's law and the
    budget. Along an axis of curvature c, probes of variance r^2 give the information `k c^2 r^2` a shot
    and cost as much as a variance r^2 of the setpoint. Both are linear in r^2, so the best plan is to leave
    an axis alone until its variance reaches the cheapest one to hold, and then to hold it there. Probes
    with independent signs leave the axes uncorrelated on average, which makes their summed variance least.

    Args:
        device: a copy of the circuit device, under a `Walk`. Its setpoint is never read. If it has
            pairs, the filter reads them too.
        hold: scales the variance that is held. Probes also raise the shot noise, so the best is above 1.
    """

    def __init__(
        self, device: CircuitDevice, seed: int, budget: int, *, shots: int = 625, hold: float = 1.1
    ) -> None:
        assert isinstance(device.drift, Walk)
        self.shots = shots
        self._walk = device.drift
        self._rng = np.random.default_rng(seed)
        self._fold = device.problem.fold
        self._clock = 0
        self._budget = budget
        pairs = device.problem.pairs is not None
        detectors = [device.problem.num_detectors]
        self._signals = Signals(device.problem) if pairs else None
        weights = self._signals.weights if self._signals else self._fold(device.problem.incidence.T).T
        self._weights = weights.toarray()
        values, self._axes = np.linalg.eigh(device.gate_errors.omega.transpose(2, 0, 1))
        self._omega = np.maximum(values, _FLAT * values.max())  # (gates, P): the error is sum(omega x^2)
        self._mean, self._variance = np.zeros((2, *values.shape))

        # The noise depends on the errors, and these on the plan, so it is measured twice.
        device.drift = Walk(amplitude=0)
        spread = np.zeros_like(values)
        device.reset(seed)
        calibrated = self._flat(spread)[None]
        shared = device.expected_pair_rates(calibrated) if pairs else None
        self._floor = self._values(device.expected_rates(calibrated), shared)[0]
        most = max(_NOISE_SAMPLES, _SAMPLES_EACH * len(self._floor))
        for samples in (most // 8, most):
            controls = np.tile(self._flat(np.sqrt(spread)), (samples, 1))
            measured = np.hsplit(device.measure(controls, shots, pairs), detectors)
            self._noise = np.cov(self._values(*measured).T)
            self._level = self._floor + self._weights @ (self._omega * spread).sum(axis=1)
            precision = (self._weights * linalg.solve(self._noise, self._weights)).sum(axis=0)
            self._information = 4 * self._omega**2 * precision[:, None]  # from a window, at r = 1
            self._held = hold * self._cheapest(self._information / shots)
            spread = 1.5 * np.minimum(self._held, self._walk.amplitude**2 / 2)

    def ask(self) -> np.ndarray:
        # Each of the updates until the walk's next step gains an equal part of the missing precision.
        windows = max((self._walk.grid - self._clock % self._walk.grid) / self.shots, _WINDOWS)
        missing = 1 / self._held - 1 / np.maximum(self._variance, TINY)
        # Near the end, what a probe teaches has no time left to repay it.
        missing *= (self._budget - self._clock) / self.shots * self._information * self._variance**2 > 1
        radii = np.sqrt(np.maximum(missing, 0) / (windows * self._information))
        self._offsets = radii * self._rng.choice([-1.0, 1.0], (_WINDOWS, *radii.shape))
        return np.array([self._flat(self._mean + offset) for offset in self._offsets])

    def tell(self, rates: np.ndarray, pairs: np.ndarray | None = None) -> None:
        centre = self._mean
        for offset, values in zip(self._offsets, self._values(rates, pairs), strict=True):
            self._observe(centre + offset - self._mean, values)
        before = self._clock
        self._clock = self._clock + _WINDOWS * self.shots
        steps = self._clock // self._walk.grid - before // self._walk.grid
        kept = np.exp(-steps * self._walk.grid / self._walk.time)
        self._mean = kept * self._mean
        self._variance = kept**2 * self._variance + (1 - kept**2) * self._walk.amplitude**2

    def recommend(self) -> np.ndarray:
        return self._flat(self._mean)

    @property
    def expected_excess(self) -> float:
        """The gates' summed excess error at the recommended control, as the filter believes it to be."""
        return float((self._omega * self._variance).sum())

    def _observe(self, offset: np.ndarray, values: np.ndarray) -> None:
        """One window at `offset` from the mean. All gates are corrected jointly."""
        slope = -2 * self._omega * offset
        expected = self._floor + self._weights @ (self._omega * (offset**2 + self._variance)).sum(axis=1)
        scale = np.sqrt(expected / self._level)
        # The setpoint's own distance also scatters a gate's error, and for longer than a window.
        lasting = 2 * (self._omega * self._variance) ** 2
        unsure = (slope**2 * self._variance + lasting).sum(axis=1)
        covariance = scale * self._noise * scale[:, None] + (self._weights * unsure) @ self._weights.T
        solved = linalg.cho_solve(linalg.cho_factor(covariance), self._weights)
        cross = slope * self._variance
        self._mean = self._mean + cross * ((values - expected) @ solved)[:, None]
        self._variance = self._variance - cross**2 * (self._weights * solved).sum(axis=0)[:, None]

    def _cheapest(self, information: np.ndarray) -> np.ndarray:
        """The v that minimizes `v + r^2` when `information r^2 v^2 = 2 (amplitude^2 - v) / time`."""
        steady = self._walk.amplitude**2
        variance = np.geomspace(1e-4, 1, 400)[:, None, None]
        variance = steady * variance
        cost = variance + 2 * (steady - variance) / (self._walk.time * information * variance**2)
        return variance.ravel()[cost.argmin(axis=0)]

    def _values(self, rates: np.ndarray, pairs: np.ndarray | None) -> np.ndarray:
        if self._signals is None or pairs is None:
            return -np.log1p(-2 * self._fold(rates))
        return self._signals.read(rates, pairs).T

    def _flat(self, along_axes: np.ndarray) -> np.ndarray:
        return np.einsum("gpi,gi->gp", self._axes, along_axes).ravel()


def informed_regret(env: Arguments, seed: int, budget: int = DEFAULT_BUDGET, **settings: object) -> float:
    """The reference's regret on the surface code that `run` builds from `env` and `seed`."""
    task = TaskSpec("", 1, "", "SurfaceCalib-v0", env, budget)
    return reference_regret(Informed, task, seed, budget=budget, **settings)


def study() -> Iterator[Table]:
    """Run the reference on the small walks of the suites. The agent's figures are the shipped ones."""
    own = [r for suite in SUITES for r in shipped.records_of(suite) if r.agent.name == "model-based"]
    known = {(record.task.key, record.seed): score(record, "regret") for record in own}
    rows = []
    runs = []
    for task in (task for suite in SUITES for task in load_suite(suite).only(TASKS).tasks):
        spec = task.spec
        limit = np.array([informed_regret(spec.args, seed, spec.budget) for seed in task.seeds])
        ours = np.array([known.get((spec.key, seed), np.nan) for seed in task.seeds])
        runs += [
            ReferenceRun(spec, seed, regret) for seed, regret in zip(task.seeds, limit.tolist(), strict=True)
        ]
        medians = (Score(np.median(values)) for values in (limit, ours, ours / limit))
        rows.append([spec.suite, spec.args["distance"], *medians])
    shipped.save_reference(_OUT, runs)
    columns = ["suite", "d", "informed reference", "model-based", "ratio, seed by seed"]
    yield Table(f"Median regret on a walk; the runs are in {_OUT}", columns, rows)
