"""One update of the policy, as a pure function for NumPy and JAX.

It has the skeleton of a Kalman filter, with one variance for each gate, and a network sets every gain.
The network sees only ratios, such as a gradient over its noise or a probe's cost over the level, which
is why it carries over to other codes. Controls are in units of half the box. The last axis is the device.
"""

from typing import Any, NamedTuple

import numpy as np

from .network import DEVICE_UNITS, GATE_UNITS, Weights, sigmoid, think
from .sensor import Sensor

WINDOWS = 4  # +a, +b, -b, -a
# The two pairs' widths, over the radius. That they differ shows the curvature.
_WIDTHS = np.array([1.28, 0.6], np.float32)[:, None, None, None]
_FIRST_RADIUS, _WIDEST = 0.1, 0.3
_LONGEST_AUDIT = 0.3  # of the control
_FAST, _SLOW = 0.12, 0.025  # the weight of one update in the running means
_TINY = 1e-12


class State(NamedTuple):
    """Each is (P, gates, devices), (gates, devices) or (devices,), in that order."""

    control: Any
    velocity: Any
    fast: Any  # the running means of each control's gradient, in standard errors
    slow: Any

    variance: Any  # of the setpoint, as the policy believes it
    radius: Any
    scatter: Any  # the mean square of the gate's share, over its gain
    usual: Any  # the running mean of its share of the values

    audit: Any  # how far the probes stretch the control, as a share of it
    answers: Any  # (2, devices): the running means of the level's answer to that
    levels: Any  # (3, devices): the fast and slow running means of the level, and the lowest
    trends: Any  # (6, devices): slow running means of what the gates saw
    unrest: Any  # the mean square of the level's odd part
    rise: Any  # the sums whose ratio is the least-squares curvature
    precision: Any
    count: Any
    memory: Any  # the network's


def start(params: int, gates: int, devices: int) -> State:
    def full(*shape: int, value: float = 0) -> np.ndarray:
        return np.full((*shape, devices), value, np.float32)

    return State(
        *[full(params, gates)] * 4,
        *(full(gates, value=value) for value in (4 * _FIRST_RADIUS**2, _FIRST_RADIUS, 0, 0)),
        *(full(), full(2), full(3), full(6)),
        *[full()] * 4,
        (full(DEVICE_UNITS), full(GATE_UNITS, gates)),
    )


def offsets(state: State, sensor: Sensor, signs: Any) -> Any:
    """The probes a and b, from random signs: (2, P, gates, devices) each."""
    stretch = signs[:, :1, :1] * state.audit
    return _WIDTHS * (state.radius * (sensor.gains > 0)) * signs + stretch * state.control


def update(weights: Weights, state: State, sensor: Sensor, signs: Any, values: Any, samples: Any) -> State:
    """Learn from `values`, (windows, groups, devices), of -ln(1 - 2 rate). `samples` is shots x detectors."""
    xp, params, count = values.__array_namespace__(), len(state.control), state.count + 1
    fast, slow = (xp.maximum(rate, 1 / count) for rate in (_FAST, _SLOW))
    seen = (sensor.gains > 0).astype(values.dtype)
    gains, weight = sensor.gains + (1 - seen), sensor.gains / sensor.gains.sum()

    def overall(of_gates: Any) -> Any:
        return weight[:, 0] @ of_gates

    def price(of_gates: Any) -> Any:
        return sensor.prices[:, 0] @ of_gates

    def exp(x: Any) -> Any:
        return xp.exp(4 * xp.tanh(x / 4))

    def log(x: Any) -> Any:
        return xp.log(x + _TINY)

    def squash(x: Any) -> Any:
        return x / xp.sqrt(1 + x * x / 16)

    # The level: scale a burst out of its window, then fit the curvature to what the wider pair adds.
    probes = offsets(state, sensor, signs)
    wide, narrow = (price(own) for own in (probes**2).sum(axis=1))
    sizes, levels = xp.stack([wide, narrow, narrow, wide]), sensor.portions @ values + 1 / samples
    rest = levels - _curvature(state.rise, state.precision) * (count > 3) * sizes
    median = (rest.sum(axis=0) - rest.max(axis=0) - rest.min(axis=0)) / 2
    surge = xp.maximum(rest - median - 4 * xp.sqrt(state.unrest + _TINY), 0) * (count > 3)
    kept = xp.maximum(1 - surge / levels, 0.1)
    odd = (levels * kept)[:2] - (levels * kept)[::-1][:2]
    values, levels = values * kept[:, None], levels * kept
    shot = 4.4 * levels.mean(axis=0) / samples  # a level's variance; correlations double the binomial's
    unrest = state.unrest + fast * ((odd**2).mean(axis=0) / 4 + shot / 8 - state.unrest)
    rise = state.rise + (wide - narrow) * (levels[0] + levels[3] - levels[1] - levels[2]) / 2 / shot
    precision = state.precision + (wide - narrow) ** 2 / shot
    curvature = _curvature(rise, precision)
    cost = curvature * (wide + narrow) / 2
    level = xp.maximum(levels.mean(axis=0) - cost, 0.1 * levels.mean(axis=0))
    answer = (signs[:, 0, 0] * odd).sum(axis=0) / xp.sqrt(8 * unrest)

    # Each gate's share of the two pairs' differences, of the wider pair's excess, and of the values.
    w = values
    parts = xp.concat([w[0] - w[3], w[1] - w[2], w[0] + w[3] - w[1] - w[2], w.mean(axis=0) * 2], axis=1) / 2
    shares = (sensor.shares @ parts).reshape(len(gains), 4, -1)
    first, second, even, whole = (shares[:, part] / xp.sqrt(gains) for part in range(4))
    power = (first**2 + second**2) / 2
    scatter = state.scatter + fast * (power - state.scatter)
    floor = sensor.quiet * shot / 4.4
    common = overall(scatter + power) / 2 + 0.1 * floor
    noise = 0.6 * common + 0.4 * scatter
    squares = (probes**2).sum(axis=(0, 1)) / params + _TINY
    gradient = (first * probes[0] + second * probes[1]) / xp.sqrt(noise * squares)
    signal = 4 * curvature**2 * gains * squares / noise * state.variance
    gain = signal / (1 + params * signal)  # the share of the variance that the update should remove

    control, velocity, variance = state.control, state.velocity, state.variance
    size, speed = ((part**2).mean(axis=0) + _TINY for part in (control, velocity))
    agreements = [
        (gradient * other).sum(axis=0) / scale / params**0.5
        for other, scale in (
            (state.fast, 1),
            (state.slow, 1),
            (velocity, xp.sqrt(speed)),
            (control, xp.sqrt(size)),
        )
    ]
    means = [
        (1 - rate) * old + (rate * (2 - rate)) ** 0.5 * gradient
        for old, rate in ((state.fast, _FAST), (state.slow, _SLOW))
    ]
    seen_by_gates = [squash(x) for x in (*agreements, *((own**2).mean(axis=0) - 1 for own in means))]
    seen_overall = xp.stack([overall(own) for own in seen_by_gates])
    trends = state.trends + _SLOW * (seen_overall - state.trends)
    rates = np.array([[_FAST], [_SLOW]], np.float32)
    answers = (1 - rates) * state.answers + np.sqrt(rates * (2 - rates)) * answer
    recent, distant, lowest = xp.where(count > 1, state.levels, level)
    most = level / (curvature * params * sensor.prices.sum())  # the variance that explains the whole level
    mean_gain, mean_variance, mean_size = overall(gain) + _TINY, overall(variance), overall(size)

    of_device = [
        log(mean_gain) / 2 + 2.5,
        log(mean_variance / most) / 2 + 1,
        log(mean_variance) / 2 + 3,
        log(mean_size / most + 1e-3) / 2,
        log(cost / level) / 2 + 1.5,
        log(overall(power) / floor + 0.1),
        log(unrest / shot) / 2,
        log(overall(speed) / (mean_gain**2 * mean_variance + _TINY) + 1e-2) / 3,
        answer,
        *(answers / 2),
        8 * log(level / recent),
        8 * log(xp.maximum(levels.min(axis=0) - cost, level / 2) / recent),
        8 * log(recent / distant),
        2 * log(level / lowest),
        log(level / shot**0.5) / 2 - 2,
        2 / xp.sqrt(count),
        *(4 * seen_overall),
        *(8 * trends),
    ]
    of_gates = [
        *seen_by_gates,
        squash((whole - state.usual) * (count > 1) / xp.sqrt(noise)),
        squash(even / xp.sqrt(noise)),
        log(noise / common),
        log(gain / mean_gain + 1e-2),
        log(variance / mean_variance),
        log(size / mean_size + 1e-2) / 2,
    ]
    memory, (audit, follow), outputs = think(weights, state.memory, [squash(x) for x in of_device], of_gates)
    pace, lean, shrink, push, drag, spring, learn, forget, grow, width = outputs

    step = -xp.sqrt(variance * gain + _TINY**2) * (exp(pace) * gradient + 0.1 * lean * means[0])
    velocity = (1 - sigmoid(drag) * 2 * mean_gain) * velocity + exp(push - 2.5) * mean_gain * step
    velocity -= xp.minimum(exp(spring - 4) * mean_gain**2, 0.1) * control
    kept = 1 - sigmoid(2 * shrink - 7.5) - xp.tanh(0.002 * exp(follow) * answer)
    variance = variance * xp.exp(-exp(learn) * gain - sigmoid(2 * forget - 5)) + most * sigmoid(2 * grow - 6)
    variance = 1 / (1 / (variance + _TINY) + 0.02 / most + 0.1)
    variance = xp.minimum(variance, 1.5 * most)
    radius = (1 / (variance * exp(width - 0.7)) + _WIDEST**-2) ** -0.5
    stretch = exp(audit - 3) * overall(radius**2) / mean_size
    recent = recent + fast * (level - recent)
    return State(
        control=(kept * control + step + velocity).clip(-1, 1),
        velocity=velocity,
        fast=means[0],
        slow=means[1],
        variance=variance,
        radius=radius,
        scatter=scatter,
        usual=state.usual + fast * (whole - state.usual),
        audit=(1 / stretch + _LONGEST_AUDIT**-2) ** -0.5,
        answers=answers,
        levels=xp.stack([recent, distant + slow * (level - distant), xp.minimum(recent, 1.001 * lowest)]),
        trends=trends,
        unrest=unrest,
        rise=rise,
        precision=precision,
        count=count,
        memory=memory,
    )


def _curvature(rise: Any, precision: Any) -> Any:
    """The error that a unit offset adds to a gate. An estimate that is low and unsure is raised."""
    mean, variance = rise / (precision + _TINY), 1 / (precision + _TINY)
    return (mean + (mean**2 + variance) ** 0.5) / 2 + 1e-4 * variance**0.5
