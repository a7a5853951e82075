"""What one update's four windows say, of the whole device and of each gate, in NumPy or JAX.

A value is -ln(1 - 2 rate), and the level is its mean over all detectors. The last axis is the device.
"""

from typing import NamedTuple

from selfcal_gym.arrays import Array

from .sensor import Sensor

TINY = 1e-12
FAST, SLOW = 0.12, 0.025  # the weight of one update in the running means

_CORRELATION = 2.2  # of detectors, which raises a level's variance so many times over the binomial's
_BURST = 4  # standard errors past which a window's level is scaled back
_SETTLED = 3  # updates after which the scatter is known well enough for that


class Gauges(NamedTuple):
    """Running measures of the device. The last two are (gates, devices), and the rest (devices,)."""

    count: Array
    unrest: Array  # the mean square of the level's odd part
    rise: Array  # the sums whose ratio is the least-squares curvature
    precision: Array
    scatter: Array  # the mean square of a gate's share of the odd parts
    usual: Array  # the mean of its share of the values

    @property
    def curvature(self) -> Array:
        """The error that a unit offset adds to a gate. An estimate that is low and unsure is raised."""
        mean = self.rise / (self.precision + TINY)
        variance = 1 / (self.precision + TINY)
        return (mean + (mean**2 + variance) ** 0.5) / 2 + 1e-4 * variance**0.5


class DeviceReadings(NamedTuple):
    """Each is (devices,)."""

    level: Array  # without the probes' part
    least: Array  # the same in the lowest window
    cost: Array  # the probes' part
    shot: Array  # the variance of a window's level from shot noise
    answer: Array  # the level's slope along the audit, in standard errors


class GateReadings(NamedTuple):
    """Each is (gates, devices), or as noted."""

    gradient: Array  # (P, gates, devices), in standard errors
    information: Array  # on the setpoint of each control
    rise: Array  # of the gate's values over their running mean, in standard errors
    bend: Array  # what the wider pair of probes added, likewise
    noise: Array  # over that of a typical gate
    power: Array  # (devices,): the odd parts' mean square, over that of shot noise


def read_levels(
    gauges: Gauges, sensor: Sensor, probes: Array, audit: Array, values: Array, samples: Array
) -> tuple[Gauges, DeviceReadings, Array]:
    """Scale a burst out of its window, and fit the curvature. The values are returned without the burst.

    Args:
        probes: a and b, (2, P, gates, devices).
        audit: (2, devices), the sign with which each stretches the control.
        values: (4, groups, devices), at +a, +b, -b and -a.
        samples: shots times detectors.
    """
    xp = values.__array_namespace__()
    count = gauges.count + 1
    wide, narrow = (sensor.prices[:, 0] @ own for own in (probes**2).sum(axis=1))
    levels = sensor.portions @ values + 1 / samples
    rest = (levels - gauges.curvature * xp.stack([wide, narrow, narrow, wide])) * (count > _SETTLED)
    median = (rest.sum(axis=0) - rest.max(axis=0) - rest.min(axis=0)) / 2
    surge = xp.maximum(rest - median - _BURST * xp.sqrt(gauges.unrest + TINY), 0)
    kept = xp.maximum(1 - surge / levels, 0.1)
    levels = levels * kept

    mean = levels.mean(axis=0)
    odd = (levels[:2] - levels[::-1][:2]) / 2
    even = (levels[0] + levels[3] - levels[1] - levels[2]) / 2
    shot = 2 * _CORRELATION * mean / samples
    gauges = gauges._replace(
        count=count,
        unrest=toward(gauges.unrest, (odd**2).mean(axis=0) + shot / 8, FAST, count),
        rise=gauges.rise + (wide - narrow) * even / shot,
        precision=gauges.precision + (wide - narrow) ** 2 / shot,
    )
    cost = gauges.curvature * (wide + narrow) / 2
    level = xp.maximum(mean - cost, 0.1 * mean)
    least = xp.maximum(levels.min(axis=0) - cost, level / 2)
    answer = (audit * odd).sum(axis=0) / xp.sqrt(2 * gauges.unrest)
    return gauges, DeviceReadings(level, least, cost, shot, answer), values * kept[:, None]


def read_gates(
    gauges: Gauges, sensor: Sensor, probes: Array, values: Array, shot: Array
) -> tuple[Gauges, GateReadings]:
    """Share the values among the gates. Their noise is measured, so it includes their neighbours' probes."""
    xp = values.__array_namespace__()
    a, b, minus_b, minus_a = values
    gains = sensor.gains + (sensor.gains == 0)
    parts = [a - minus_a, b - minus_b, a + minus_a - b - minus_b, 2 * values.mean(axis=0)]
    shares = (sensor.shares @ xp.concat(parts, axis=1)).reshape(len(gains), len(parts), -1)
    first, second, even, whole = (shares[:, part] / (2 * xp.sqrt(gains)) for part in range(len(parts)))

    power = (first**2 + second**2) / 2
    quiet = sensor.quiet * shot / (2 * _CORRELATION)
    scatter = toward(gauges.scatter, power, FAST, gauges.count)
    typical = sensor.mean(scatter + power) / 2 + 0.1 * quiet
    noise = 0.6 * typical + 0.4 * scatter
    squares = (probes**2).sum(axis=(0, 1)) / probes.shape[1] + TINY
    found = GateReadings(
        gradient=(first * probes[0] + second * probes[1]) / xp.sqrt(noise * squares),
        information=4 * gauges.curvature**2 * sensor.gains * squares / noise,
        rise=(whole - gauges.usual) * (gauges.count > 1) / xp.sqrt(noise),
        bend=even / xp.sqrt(noise),
        noise=noise / typical,
        power=sensor.mean(power) / quiet,
    )
    return gauges._replace(scatter=scatter, usual=toward(gauges.usual, whole, FAST, gauges.count)), found


def toward(mean: Array, value: Array, rate: Array, count: Array) -> Array:
    """A running mean, which is the plain mean while there are few values."""
    return mean + count.__array_namespace__().maximum(rate, 1 / count) * (value - mean)
