"""The episodes that the policy trains on: random devices and drifts, as arrays that JAX can differentiate.

They are drawn from the envs' own devices. Training, unlike the agent, sees their truth.
"""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from selfcal_gym import Problem
from selfcal_gym.arrays import Array
from selfcal_gym.drift import make_drift

from .policy import PARAMS, WINDOWS
from .sensor import Sensor, make_sensor

UPDATES = 128  # in one stretch of an episode, through which the gradient flows

_SHOTS = (400, 6000)
_FEW = 5  # one gate in so many drifts in a blind world, and counts so many times
_FLOOR_READINGS = 8  # in a stretch
_BURSTS = 2e-5  # in a shot, as on `superconducting`
_BURST_SHOTS = 250


class TrainingCode(NamedTuple):
    """What the episodes on one circuit share."""

    sensor: Sensor
    incidence: Array  # (groups, gates), the true one
    mixing: Array  # (groups, groups): from unit normals to the shot noise of one shot, over a lone detector's
    detectors: Array


class Stretch(NamedTuple):
    """Some updates of a batch of episodes. The last axis is the episode."""

    omega: Array  # (P, P, gates, episodes)
    shots: Array  # (episodes,)
    duty: Array  # (episodes,): the share of the time that is measured, and no latency
    setpoints: Array  # (updates + 1, P, gates, episodes)
    floors: Array  # (updates, groups, episodes): the values at the setpoint
    surges: Array  # (updates, windows, 1, episodes)
    normals: Array  # (updates, windows, groups, episodes)
    signs: Array  # (updates, 2, P, gates, episodes)


class World:
    """One surface code.

    Args:
        told: the policy gets the `true` incidence; `ones` where a gate reaches a detector; or, if `blind`,
            ones for all detectors on a few gates, which alone drift.
    """

    def __init__(self, distance: int, rounds: int, told: str = "true") -> None:
        self._devices = [_device(distance, rounds, hardware) for hardware in (None, "superconducting")]
        device = self._devices[0]
        self._problem = problem = device.problem
        counted = _FEW * (np.arange(problem.num_gates) % _FEW == 0) if told == "blind" else 1
        links = {
            "true": problem.incidence,
            "ones": problem.incidence > 0,
            "blind": np.ones(problem.incidence.shape) * counted,
        }
        sensor = make_sensor(Problem(links[told], PARAMS, problem.detector_group))
        dense = np.hstack([sensor.shares @ unit[:, None] for unit in np.eye(len(sensor.portions))])
        sensor = sensor._replace(shares=dense)
        device.reset(0, drift="none")
        shots = 10**5
        controls = np.zeros((4000, problem.num_controls))
        exact = problem.fold(device.expected_rates(controls[0]))
        noise = (problem.fold(device.measure(controls, shots)) - exact) * np.sqrt(shots / exact / (1 - exact))
        incidence = problem.fold(problem.incidence.T).T.toarray() * counted
        truth = incidence, np.linalg.cholesky(np.cov(noise.T)), problem.num_detectors
        self.code = TrainingCode(Sensor(*map(np.float32, sensor)), *map(np.float32, truth))

    def episodes(self, count: int, stretches: int, rng: np.random.Generator) -> Iterator[Stretch]:
        members = [self._episode(rng) for _ in range(count)]
        groups, gates = self.code.incidence.shape
        for _ in range(stretches):
            columns = zip(*map(next, members), strict=True)
            parts = (np.stack(own, axis=-1, dtype=np.float32) for own in columns)
            normals = rng.standard_normal((UPDATES, WINDOWS, groups, count), np.float32)
            signs = 2 * rng.integers(2, size=(UPDATES, 2, PARAMS, gates, count), dtype=np.int8) - 1
            yield Stretch(*parts, normals, signs)  # type: ignore[call-arg]

    def _episode(self, rng: np.random.Generator) -> Iterator[tuple[Array, ...]]:
        problem = self._problem
        rough = rng.random() < 0.4
        device = copy.copy(self._devices[rough])  # a reset replaces all its state
        device.reset(rng, drift="none")
        omega = device.gate_errors.omega * (_spread(rng, 0.3, 3) if rng.random() < 0.4 else 1)
        shots = _spread(rng, *_SHOTS)
        floor = _spread(rng, 0.7, 4) if rng.random() < 0.6 else 1
        floor = _spread(rng, 0.05, 0.7) if rng.random() < 0.08 else floor
        shots = shots if rough else _spread(rng, _SHOTS[0], shots)
        stride = WINDOWS * shots + device.latency * (rng.random() < 0.7)
        path = make_drift(_drift(rng, stride)).draw(problem.num_controls, rng)
        for first in range(0, 2**31, UPDATES):
            clocks = (first + np.arange(UPDATES + 1)) * stride
            setpoints = np.array(list(map(path, clocks.tolist())), np.float32).clip(-1, 1)
            floors = []
            for device.clock in clocks[: -1 : UPDATES // _FLOOR_READINGS if rough else UPDATES].astype(int):
                floors.append(-np.log1p(-2 * problem.fold(device.expected_rates(0 * setpoints[0]))))
            bursts = rng.poisson(rough * _BURSTS * shots, (UPDATES, WINDOWS, 1))
            yield (
                omega,
                shots,
                WINDOWS * shots / stride,
                setpoints.reshape(UPDATES + 1, -1, PARAMS).mT,
                floor * np.repeat(floors, UPDATES // len(floors), axis=0),
                bursts * _BURST_SHOTS / shots * -np.expm1(-shots / _BURST_SHOTS),
            )


def _device(distance: int, rounds: int, hardware: str | None) -> Any:
    env = gymnasium.make(
        "SurfaceCalib-v0", distance=distance, rounds=rounds, hardware=hardware, device_seed=None, fold=True
    )
    return env.get_wrapper_attr("device")


def _drift(rng: np.random.Generator, stride: float) -> dict[str, Any]:
    """Most are worth following. The rest are too small or too fast, and teach it to do no harm."""
    kind = rng.choice(["usual", "small", "fast", "none"], p=[0.68, 0.12, 0.14, 0.06])
    amplitude = _spread(rng, *{"small": (0.02, 0.1), "fast": (0.05, 0.5)}.get(kind, (0.13, 0.5)))
    time = stride * _spread(rng, *((0.5, 60) if kind == "fast" else (200, 2500)))
    walk = {"amplitude": 0.7 * amplitude, "time": 2 * time, "grid": min(time, max(stride, time / 200))}
    jumps = np.cumsum(rng.uniform(0.1, 0.4, 200) * max(min(time, 1000 * stride), 20 * stride))
    drifts: dict[str, dict[str, Any]] = {
        "step": {"time": stride * rng.uniform(0, 400) * (rng.random() < 0.3)},
        "jumps": {"times": [0, *jumps[jumps < 2000 * stride]]},
        "linear": {"time": max(time, 400 * stride)},
        "sinusoid": {"period": time},
        "walk": walk,
        "common": walk,
        "pink": {"amplitude": 0.7 * amplitude, "fastest": time / 32, "slowest": time * rng.uniform(1, 3)},
    }
    name = rng.choice(list(drifts), p=[0.17, 0.17, 0.12, 0.18, 0.14, 0.1, 0.12])
    return {"name": "none"} if kind == "none" else {"name": str(name), "amplitude": amplitude, **drifts[name]}


def _spread(rng: np.random.Generator, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(low * (high / low) ** rng.random())
