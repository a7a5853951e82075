"""One update of the policy, as a pure function for NumPy and JAX.

It has the skeleton of a Kalman filter with one variance for each gate, and a network sets every gain.
The network sees only ratios, such as a gradient over its noise or the probes' cost over the level, which
is why it carries over to other codes. Controls are in units of half the box. The last axis is the device.

The numbers beside the network's inputs and outputs only centre them, so that training starts from a
policy that works.
"""

from typing import NamedTuple

import numpy as np

from selfcal_gym.arrays import Array

from .network import DEVICE_UNITS, GATE_UNITS, Weights, sigmoid, think
from .readings import FAST, SLOW, TINY, DeviceReadings, GateReadings, Gauges, read_gates, read_levels, toward
from .sensor import Sensor

PARAMS = 5  # of a gate, in training
WINDOWS = 4  # +a, +b, -b, -a
# The widths of a and b, over the radius. That they differ shows the curvature.
_WIDTHS = np.array([1.28, 0.6], np.float32)[:, None, None, None]
_FIRST_RADIUS = 0.1
_WIDEST = 0.3
_LONGEST_AUDIT = 0.3  # of the control


class Plan(NamedTuple):
    """What the network steers."""

    control: Array  # (P, gates, devices)
    velocity: Array  # likewise
    variance: Array  # (gates, devices), of the setpoint
    radius: Array  # (gates, devices)
    audit: Array  # (devices,): the share by which the probes also stretch the control


class History(NamedTuple):
    """Fast and slow running means for the network. Those of gradients and answers are in standard errors."""

    gradients: list[Array]  # two of (P, gates, devices)
    answers: list[Array]  # two of (devices,)
    levels: list[Array]  # two of (devices,), and the lowest
    trends: Array  # (6, devices): what the gates' gradients have agreed with, slowly


class State(NamedTuple):
    plan: Plan
    gauges: Gauges
    history: History
    memory: tuple[Array, Array]  # the network's


def start(params: int, gates: int, devices: int) -> State:
    one, each, all_ = (np.zeros((*shape, devices), np.float32) for shape in ((), (gates,), (params, gates)))
    return State(
        Plan(all_, all_, each + 4 * _FIRST_RADIUS**2, each + _FIRST_RADIUS, one),
        Gauges(one, one, one, one, each, each),
        History([all_] * 2, [one] * 2, [one] * 3, np.array([one] * 6)),
        (np.array([one] * DEVICE_UNITS), np.array([each] * GATE_UNITS)),
    )


def doubting(state: State) -> State:
    """With the doubts of the start, and the control and the gauges of now."""
    fresh = start(*state.plan.control.shape)
    return state._replace(plan=fresh.plan._replace(control=state.plan.control), memory=fresh.memory)


def probing_cost(state: State, sensor: Sensor) -> Array:
    """The share of the level that the next probes add: (devices,)."""
    squares = len(state.plan.control) * sensor.prices[:, 0] @ state.plan.radius**2
    return state.gauges.curvature * squares / state.history.levels[0]


def offsets(plan: Plan, sensor: Sensor, signs: Array) -> Array:
    """The probes a and b, from random signs: (2, P, gates, devices) each."""
    return _WIDTHS * (plan.radius * (sensor.gains > 0)) * signs + signs[:, :1, :1] * plan.audit * plan.control


def update(
    weights: Weights, state: State, sensor: Sensor, signs: Array, values: Array, samples: Array
) -> State:
    """Learn from `values`, (windows, groups, devices), of -ln(1 - 2 rate). `samples` is shots x detectors."""
    xp = values.__array_namespace__()
    plan = state.plan
    params = len(state.plan.control)
    probes = offsets(plan, sensor, signs)
    gauges, levels, values = read_levels(state.gauges, sensor, probes, signs[:, 0, 0], values, samples)
    gauges, gates = read_gates(gauges, sensor, probes, values, levels.shot)
    signal = gates.information * plan.variance
    gain = signal / (1 + params * signal)  # the share of the variance that this update should remove
    most = levels.level / (gauges.curvature * params * sensor.prices.sum())  # would explain the whole level

    history, *inputs = _inputs(state, sensor, gauges, levels, gates, gain, most)
    memory, (stretch, follow), outputs = think(weights, state.memory, *inputs)
    pace, lean, shrink, push, drag, spring, learn, forget, grow, width = outputs

    step = _exp(pace) * gates.gradient + 0.1 * lean * history.gradients[0]
    step = -xp.sqrt(plan.variance * gain + TINY**2) * step
    rate = sensor.mean(gain)
    velocity = (1 - 2 * sigmoid(drag) * rate) * plan.velocity + _exp(push - 2.5) * rate * step
    velocity -= xp.minimum(_exp(spring - 4) * rate**2, 0.1) * plan.control
    kept = 1 - sigmoid(2 * shrink - 7.5) - xp.tanh(0.002 * _exp(follow) * levels.answer)

    variance = plan.variance * xp.exp(-_exp(learn) * gain - sigmoid(2 * forget - 5))
    variance = xp.minimum(variance + most * sigmoid(2 * grow - 6), xp.minimum(1.5 * most, 1)) + TINY
    radius = 1 / xp.sqrt(1 / (variance * _exp(width - 0.7)) + _WIDEST**-2)
    audit = _exp(stretch - 3) * sensor.mean(radius**2) / sensor.mean((plan.control**2).mean(axis=0) + TINY)
    audit = 1 / xp.sqrt(1 / audit + _LONGEST_AUDIT**-2)
    plan = Plan(kept * plan.control + step + velocity, velocity, variance, radius, audit)
    return State(plan, gauges, history, memory)


def _inputs(
    state: State,
    sensor: Sensor,
    gauges: Gauges,
    levels: DeviceReadings,
    gates: GateReadings,
    gain: Array,
    most: Array,
) -> tuple[History, list[Array], list[Array]]:
    """The next history, and the network's inputs for the device and for each gate."""
    xp = gain.__array_namespace__()
    plan = state.plan
    past = state.history
    level = levels.level
    size, speed = ((part**2).mean(axis=0) + TINY for part in (plan.control, plan.velocity))
    gradients = _remember(past.gradients, gates.gradient)
    answers = _remember(past.answers, levels.answer)
    others = zip((*past.gradients, plan.velocity, plan.control), (1, 1, speed, size), strict=True)
    agreements = [(gates.gradient * own).sum(axis=0) / (len(own) * square) ** 0.5 for own, square in others]
    calm = min(len(plan.control) / PARAMS, 1) ** 0.5  # so that a smaller gate is no noisier than in training
    clues = [_squash(own) for own in (*agreements, *(calm * ((g**2).mean(axis=0) - 1) for g in gradients))]
    overall = xp.stack([sensor.mean(own) for own in clues])
    trends = past.trends + SLOW * (overall - past.trends)
    recent, distant, lowest = (xp.where(gauges.count > 1, own, level) for own in past.levels)
    rate = sensor.mean(gain) + TINY
    variance = sensor.mean(plan.variance)

    of_device = [
        _log(rate) / 2 + 2.5,
        _log(variance / most) / 2 + 1,
        _log(variance) / 2 + 3,
        _log(sensor.mean(size) / most + 1e-3) / 2,
        _log(sensor.mean(speed) / (rate**2 * variance + TINY) + 1e-2) / 3,
        _log(levels.cost / level) / 2 + 1.5,
        _log(level / levels.shot**0.5) / 2 - 2,
        _log(gates.power + 0.1),
        _log(gauges.unrest / levels.shot) / 2,
        levels.answer,
        *(own / 2 for own in answers),
        *(8 * _log(ratio) for ratio in (level / recent, levels.least / recent, recent / distant)),
        2 * _log(level / lowest),
        2 / xp.sqrt(gauges.count),
        2 / xp.sqrt(sensor.gains.sum()) + 0 * level,  # few independent detectors make all of these noisy
        *(4 * overall),
        *(8 * trends),
    ]
    of_gates = [
        *clues,
        _squash(gates.rise),
        _squash(gates.bend),
        _log(gates.noise),
        _log(gain / rate + 1e-2),
        _log(plan.variance / variance),
        _log(size / sensor.mean(size) + 1e-2) / 2,
    ]
    recent = toward(recent, level, FAST, gauges.count)
    distant = toward(distant, level, SLOW, gauges.count)
    history = History(gradients, answers, [recent, distant, xp.minimum(recent, 1.001 * lowest)], trends)
    return history, [_squash(own) for own in of_device], of_gates


def _remember(means: list[Array], value: Array) -> list[Array]:
    """Scaled so that each keeps unit variance while the values are noise."""
    pairs = zip(means, (FAST, SLOW), strict=True)
    return [(1 - rate) * mean + (rate * (2 - rate)) ** 0.5 * value for mean, rate in pairs]


def _exp(x: Array) -> Array:
    xp = x.__array_namespace__()
    return xp.exp(5 * xp.tanh(x / 5))


def _log(x: Array) -> Array:
    return x.__array_namespace__().log(x + TINY)


def _squash(x: Array) -> Array:
    return x / x.__array_namespace__().sqrt(1 + x * x / 16)
