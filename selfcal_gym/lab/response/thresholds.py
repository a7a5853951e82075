"""Steer each readout threshold to where its two outcomes, weighed equally, are misread least.

No agent can, since the rates that it sees weigh them by how often they occur.
"""

import numpy as np

from ..batch import Windows
from ..controls import Limits
from ..part import Part
from ..safety.budget import ALLOWANCE
from ..wiring import Wiring
from .findings import Findings
from .fit import Estimate, Fit
from .readouts import Readouts
from .survey import fitting, odd, opposite, pair_shots

_LEAN = 0.06  # that a probe is to cause
_REACH = 0.02  # the swing over the longest step
_PAIRS, _SHOTS = 6, 24_000  # of a round
_SURE = 3.0  # standard errors at which a threshold is off
_SETTLED = 0.1  # the standard error of its tilt at which it rests, as a share of what its probes change
_MEMORY = 300_000  # shots of probes: the most that it gets without a rest, and over which they are averaged


class Thresholds(Part):
    """Arrays are (controls,). A threshold's *tilt* is the slope of the mean of its two chances to misread."""

    _STATE = ("_offsets", "_swing", "_bend", "_tilt", "_precision", "_probed", "_wait")

    def __init__(self, wiring: Wiring, readouts: Readouts) -> None:
        count = len(wiring.slots)
        self._wiring = wiring
        self._readouts = readouts
        self._weights = wiring.folded(readouts.effects)
        self._offsets = np.ones(count)
        self._swing = np.ones(count)  # by which a probe changes each of the two chances
        self._bend = np.zeros(count)  # by which it raises their mean, at least
        self._tilt = np.zeros(count)
        self._precision = np.zeros(count)
        self._probed = np.zeros(count)  # shots, since it last moved
        self._wait = 0.0

    @property
    def is_due(self) -> bool:
        return self._wait <= 0

    def adopt(self, controls: np.ndarray, found: Findings, limits: Limits) -> None:
        """A survey has shown that the controls in this mask are thresholds."""
        self._offsets[controls] = found.offsets[controls]
        self._swing[controls] = np.abs(found.lean.mean[controls]) / 2
        self._bend[controls] = found.rise.mean[controls]
        self._resize(controls, limits)
        self.forget(controls)

    def forget(self, controls: np.ndarray) -> None:
        """These thresholds have moved."""
        self._precision[controls] = 0
        self._probed[controls] = 0
        self._wait *= not controls.any()

    def pass_time(self, shots: float) -> None:
        self._wait -= shots

    def ask(self, controls: np.ndarray, best: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """A round for the thresholds in this mask, or for those that are unsettled: its values and shots."""
        problem = self._wiring.problem
        unsettled = self._unsettled(controls)
        offsets = self._offsets * (unsettled if unsettled.any() else controls)
        pairs = min(_PAIRS, 2 * controls.sum())
        shots = int(max(_SHOTS, problem.latency) / (2 * pairs))
        return opposite(best, offsets * rng.choice([-1.0, 1.0], (pairs, len(best)))), shots

    def tell(
        self, controls: np.ndarray, windows: Windows, cost: float, best: np.ndarray, limits: Limits
    ) -> np.ndarray:
        """Take a round of this cost, and return the new values of all controls."""
        sizes = odd(windows.applied) / self._offsets * controls
        probed = sizes.any(axis=0)
        tilt, swing = self._measured(sizes, windows)
        precision = probed / tilt.error**2
        self._precision = self._precision * np.exp(-windows.shots.sum() / _MEMORY * probed) + precision
        self._tilt += (tilt.mean - self._tilt) * precision / np.maximum(self._precision, 1e-9)
        news = self._swing**2 / (2 * self._swing**2 + (_SURE * swing.error) ** 2)
        self._swing += probed * news * (swing.mean - self._swing)
        self._probed += windows.shots.sum() * controls

        is_off = controls & (np.abs(self._tilt) * np.sqrt(self._precision) > _SURE)
        values = np.where(is_off, limits.toward(best - self._steps(), best), best)
        self.forget(values != best)
        self._resize(probed & (self._precision == 0), limits)
        if (values != best).any() or (self._seems_off & self._unsettled(controls)).any():
            self._wait = windows.shots.sum() / 2
        elif self._unsettled(controls).any():
            self._wait = 4 * windows.shots.sum()  # so that the agent has most of the time
        else:
            self._wait = max(cost / ALLOWANCE, _MEMORY)
        return values

    def _measured(self, sizes: np.ndarray, windows: Windows) -> tuple[Estimate, Estimate]:
        """The tilt and the swing that this round shows."""
        shots = pair_shots(windows)
        signals = self._wiring.signals(windows.rates)
        leans = self._readouts.read(windows)
        slopes_fit = Fit(len(self._offsets))
        leans_fit = Fit(len(self._offsets))
        slopes_fit.add(self._weights, self._wiring.noise(signals.mean(axis=0)), sizes, odd(signals), shots)
        leans_fit.add(leans.weights, leans.noise, sizes, odd(leans.signals), shots)

        whole = np.ones(len(self._offsets))
        slope = slopes_fit.at(whole)
        half_lean = leans_fit.at(whole).times(whole / 2)
        tilt = slope.mean - leans.imbalance * half_lean.mean
        error = np.hypot(slope.error, leans.imbalance * half_lean.error)
        return Estimate(tilt, error), Estimate(np.abs(half_lean.mean), half_lean.error)

    def _steps(self) -> np.ndarray:
        """Between Gaussian clouds, the tilt over the swing is a tanh of the threshold's error."""
        lengths = self._offsets * _REACH / self._swing
        return lengths * (self._tilt / np.maximum(self._swing, 2 * self._bend * _REACH / self._swing)).clip(
            -1, 1
        )

    def _resize(self, controls: np.ndarray, limits: Limits) -> None:
        wanted = self._offsets * np.minimum(_LEAN / 2 / self._swing, 1.5)
        growth = np.where(controls, fitting(wanted, limits) / self._offsets, 1)
        self._offsets *= growth
        self._swing *= growth
        self._bend *= growth**2

    @property
    def _seems_off(self) -> np.ndarray:
        return np.abs(self._tilt) * np.sqrt(self._precision) > _SURE - 1

    def _unsettled(self, controls: np.ndarray) -> np.ndarray:
        is_vague = self._precision < (_SETTLED * self._swing) ** -2
        return controls & (is_vague | self._seems_off) & (self._probed < _MEMORY)
