"""The reinforcement-learning controller of Sivak et al., arXiv:2511.08493, with all its parts."""

from collections import deque
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from selfcal_gym import Problem, validation

from .base import SHOT_CHOICES, Controller, Presets, SearchSpace, antithetic, tuned
from .locality import Mask
from .steps import Descent

_MAX_ENTRIES = 2**27  # candidates times controls, in the sweep and in the replay buffer
_MAX_SCALE = 4.0  # rescaling changes a control's unit by at most this factor, in case the sweep misled
_RISE_VARIANCE = 3.0  # in Poisson variances: 1.5 for three probes, times 2 as errors flip detectors in pairs
_WIDTH_RANGE = (0.1, 3.0)  # of a learned width, in units of `sigma`
_MAX_RATIO = 2.0  # a product of hundreds of ratios has a tail in which one candidate would decide the step


class Samples(NamedTuple):
    """Candidates, a row each, in rescaled units and before they were clipped to the box."""

    actions: np.ndarray  # (candidates, controls)
    log_density: np.ndarray  # (candidates, controls), under the policy that drew them
    advantages: np.ndarray  # (candidates, detector groups)


def surrogate_gradient(
    policy: np.ndarray, samples: Samples, links: sparse.csr_array, clip: float
) -> np.ndarray:
    """The gradient, by `policy` = (means, log widths), of the mean over candidates of

        sum over detectors k of  advantage_k * min(chi_k, _MAX_RATIO),
        chi_k = product over the controls i that reach k of  clip(ratio_i, 1 - clip, 1 + clip),

    where ratio_i is the density of action i now, over its density when drawn. `links` is `Mask.links`.
    """
    rows = len(samples.actions)
    gates = links.shape[1]
    sigma = np.exp(policy[1])
    z = (samples.actions - policy[0]) / sigma
    log_ratio = -(z**2) / 2 - policy[1] - samples.log_density
    clipped = log_ratio.clip(np.log1p(-clip), np.log1p(clip))
    log_chi = links @ np.einsum("rgp->gr", clipped.reshape(rows, gates, -1))
    chi = np.exp(log_chi, where=log_chi < np.log(_MAX_RATIO), out=np.zeros_like(log_chi))
    by_gate = (links.T @ (chi * samples.advantages.T)).T / rows
    weight = np.repeat(by_gate, len(sigma) // gates, axis=1) * (clipped == log_ratio)
    score = weight * z
    return np.stack([score.sum(axis=0) / sigma, (score * z - weight).sum(axis=0)])


class MaskedPPO(Controller):
    """A factorized Gaussian over rescaled controls, trained by PPO with one reward for each detector.

    The first batch is a sweep that measures how sensitive the rate is to each kind of control (parameter p
    of every gate). Each later batch is an epoch: draw candidates, subtract each detector's baseline from its
    rewards, and climb `surrogate_gradient` plus the entropy on the last few epochs, with Adam.
    Gates that no detector sees stay at zero.

    Args:
        shots: how many to spend on each candidate.
        batch: candidates in an epoch.
        sigma: the first width for a control of typical sensitivity, in units of the control.
        entropy: its weight. At 1 the width of that control settles at `sigma`, and at 0.25 at half of it.
        learning_rate, sigma_rate, baseline_rate: step sizes of the means, log widths and baselines.
        clip: how far a control's ratio may go from 1.
        replay: epochs that are kept, the newest included.
        steps: how many of Adam's steps an epoch takes.
        sweeps, sweep_radius: repeats of the sweep's 1 + 2 * params_per_gate probes, and their reach.
    """

    reads_folded_rates = True
    presets: ClassVar[Presets] = {
        "paper": {
            "shots": 4000,
            "batch": 40,
            "sigma": 0.05,
            "learning_rate": 0.01,
            "entropy": 1.0,
            "replay": 2,
        },
        **tuned("masked-ppo"),
    }
    search_space: ClassVar[SearchSpace] = {
        "shots": SHOT_CHOICES,
        "batch": [2, 4, 8, 16, 40, 100],
        "sigma": [0.018, 0.025, 0.035, 0.05, 0.07],
        "learning_rate": [0.0025, 0.005, 0.01, 0.02],
        "entropy": [0.25, 0.5, 1.0],
        "replay": [1, 2, 4],
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        shots: int = 500,
        batch: int = 4,
        sigma: float = 0.05,
        entropy: float = 1.0,
        learning_rate: float = 0.01,
        sigma_rate: float = 0.01,
        baseline_rate: float = 0.5,
        clip: float = 0.2,
        replay: int = 1,
        steps: int = 1,
        sweeps: int = 2,
        sweep_radius: float = 0.2,
    ) -> None:
        super().__init__(problem, seed, shots)
        size = problem.num_controls
        kinds = problem.params_per_gate
        rows = _MAX_ENTRIES // size
        self._batch = validation.integer("batch", batch, 1, rows)
        self._sigma = self._checked_width("sigma", validation.number("sigma", sigma))
        self._entropy = validation.number("entropy", entropy, 0)
        named_rates = {"learning_rate": learning_rate, "sigma_rate": sigma_rate}
        self._rates = np.array([[validation.number(name, rate, 0)] for name, rate in named_rates.items()])
        self._baseline_rate = validation.number("baseline_rate", baseline_rate, 0, 1)
        self._clip = validation.number("clip", clip, high=0.99)
        replay = validation.integer("replay", replay, 1, rows // self._batch)
        self._steps = validation.integer("steps", steps, 1, 1000)
        self._sweeps = validation.integer("sweeps", sweeps, 1, max(1, rows // (1 + 2 * kinds)))
        self._sweep_radius = validation.number("sweep_radius", sweep_radius)

        self._mask = Mask(problem)
        self._seen = np.repeat(self._mask.seen, kinds)
        self._policy = np.stack([np.zeros(size), np.full(size, np.log(self._sigma))])
        self._descent = Descent(2 * size, "adam", 1.0)
        self._buffer: deque[Samples] = deque(maxlen=replay)
        self._baseline: np.ndarray | None = None
        self._sensitivity: float | None = None  # until the sweep
        self._scale = np.ones(size)

    def _probes(self) -> np.ndarray:
        if self._sensitivity is None:
            return self._sweep()
        mean = self._policy[0]
        sigma = np.exp(self._policy[1])
        self._actions = mean + sigma * self._rng.standard_normal((self._batch, len(mean)))
        return self._actions * (self._scale * self._seen)

    def _update(self, probes: np.ndarray, rates: np.ndarray) -> None:
        if self._sensitivity is None:
            self._rescale(probes, rates)
            return
        rewards = -self._mask.by_group(rates)
        baseline = rewards.mean(axis=0) if self._baseline is None else self._baseline
        self._baseline = baseline + self._baseline_rate * (rewards.mean(axis=0) - baseline)
        mean, log_sigma = self._policy
        log_density = -(((self._actions - mean) / np.exp(log_sigma)) ** 2) / 2 - log_sigma
        self._buffer.append(Samples(self._actions, log_density, rewards - self._baseline))
        samples = Samples(*map(np.concatenate, zip(*self._buffer, strict=True)))

        # A width s costs sensitivity * s^2 of the mean rate, and the entropy is ln s: they balance here.
        pressure = self._entropy * 2 * self._sensitivity * self._sigma**2
        for _ in range(self._steps):
            gradient = surrogate_gradient(self._policy, samples, self._mask.links, self._clip)
            gradient[1] += pressure
            # Times the gates, so that a large code's gradient does not sink to Adam's epsilon.
            step = self._descent.step(-gradient.ravel() * self.problem.num_gates)
            mean, log_sigma = self._policy + self._rates * step.reshape(2, -1)
            self._control = self._in_box(self._scale * mean)
            log_sigma = log_sigma.clip(*np.log(self._sigma) + np.log(_WIDTH_RANGE))
            self._policy = np.stack([self._control / self._scale, log_sigma])

    def _sweep(self) -> np.ndarray:
        """For each repeat: zero, then each kind of control moved on every gate, one way and the other."""
        kinds = self.problem.params_per_gate
        size = self.problem.num_controls
        reach = self._sweep_radius * self._seen * (np.arange(size) % kinds == np.arange(kinds)[:, None])
        pairs = (antithetic(self._control, reach * self._signs(size)) for _ in range(self._sweeps))
        return np.vstack([rows for pair in pairs for rows in (self._control, pair)])

    def _rescale(self, probes: np.ndarray, rates: np.ndarray) -> None:
        """Fit `mean rate = level + sensitivity * |offset|^2` for each kind, and give all one sensitivity."""
        level = rates.mean(axis=1).reshape(self._sweeps, -1).mean(axis=0)
        rise = level[1:].reshape(-1, 2).mean(axis=1) - level[0]
        squares = (probes**2).sum(axis=1).reshape(self._sweeps, -1)[:, 1:].mean(axis=0)
        counts = self._sweeps * self.shots * self.problem.num_detectors
        error = np.sqrt(_RISE_VARIANCE * (level[0] * counts + 1)) / counts
        rise = rise.clip(error)
        logs = np.log(rise / squares.reshape(-1, 2).mean(axis=1))
        self._sensitivity = float(np.exp(logs.mean()))
        # The scales last for good, so they keep only the share of their spread that is not shot noise.
        noise = np.mean((error / rise) ** 2)
        trust = 1 - noise / max(logs.var(), noise)
        scale = np.exp(trust * (logs.mean() - logs) / 2).clip(1 / _MAX_SCALE, _MAX_SCALE)
        self._scale = np.tile(scale, self.problem.num_gates)
