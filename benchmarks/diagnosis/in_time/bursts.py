"""Find bursts: stretches in which far more detectors fire than in the shots around them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal, special

from selfcal_gym.circuits.records.event_counts import Recording
from selfcal_gym.circuits.records.reader import tracked

from .inner_bursts import Slices

FALSE_ALARMS = 1e-3  # in a record of independent shots, at most
MIN_RISE = 0.25  # of the local rate; on a large code, far smaller ripples are significant too

_WINDOWS = (4, 16, 64, 256)  # shots
_DECAYS = np.geomspace(2, 20_000, 128)  # shots
_BLOCK, _BLOCKS = 1024, 33  # the local rate is the median of this many blocks of shots
_SEGMENT, _MARGIN = 2**20, 2**15  # shots that are searched at once, and seen on each side
_BYTES = 2**22  # read at once


class Burst(NamedTuple):
    """From shot `start` on, the rate is `1 + (peak - 1) exp(-t / decay)` times the usual one."""

    start: int
    peak: float
    decay: float

    @property
    def stop(self) -> int:
        return self.start + max(round(5 * self.decay), 1)


def find_bursts(recording: Recording) -> list[Burst]:
    surprise = np.log(recording.shots * len(_WINDOWS) / FALSE_ALARMS)
    step, found = max(1, 8 * _BYTES // recording.detectors), []
    size, slices = recording.shots * recording.detectors // 8, Slices(recording)
    for core in tracked(range(0, recording.shots, _SEGMENT), size, "finding bursts"):
        first, last = max(core - _MARGIN, 0), min(core + _SEGMENT + _MARGIN, recording.shots)
        chunks = (recording.packed(start, min(start + step, last)) for start in range(first, last, step))
        events = np.concatenate([np.einsum("sb->s", np.bitwise_count(c), dtype=np.int64) for c in chunks])
        bursts = [burst._replace(start=first + burst.start) for burst in _search(events, surprise)]
        if slices.count:
            local = _local_level(events)
            struck: dict[int, np.ndarray] = {}
            for start in range(first, last, step):
                shots = recording.packed(start, min(start + step, last))
                hit = slices.struck(shots, local[start - first :][: len(shots)], surprise, MIN_RISE)
                struck |= {start + shot: excess for shot, excess in hit.items()}
            bursts = _with_inner(bursts, struck)
        found += [burst for burst in bursts if core <= burst.start < core + _SEGMENT]
    return found


def _with_inner(bursts: list[Burst], struck: dict[int, np.ndarray]) -> list[Burst]:
    """Add the bursts inside the `struck` shots, unless they are part of one that lasts for many."""
    # Windows of shots see a strong one too, but cannot tell when it begins or how soon it ends.
    kept = [
        b
        for b in bursts
        if b.decay > _DECAYS[0] or not any(b.start + k in struck for k in range(_WINDOWS[0]))
    ]
    covered = {shot for burst in kept for shot in range(burst.start - _WINDOWS[0], burst.stop + 1)}
    for shot, excess in struck.items():
        if shot not in covered and shot - 1 not in struck:
            _, peak, decay = _fit(excess, shot)
            kept.append(Burst(shot, peak, min(decay / len(excess), 1.0)))
    return sorted(kept)


def _search(events: np.ndarray, surprise: float) -> Iterator[Burst]:
    """`events` are those of each shot."""
    if not events.any():
        return
    local = _local_level(events)
    high = _high(events, local, events, surprise)
    if high.any() and (usual := events[~high]).any():  # a large burst would hide a small one
        high = _high(events, local, usual, surprise)
    edges = np.flatnonzero(np.diff(high, prepend=False, append=False)).tolist()
    last = None
    for begin, end, following in zip(edges[::2], edges[1::2], [*edges[2::2], len(events)], strict=False):
        level = local[begin] or events.mean()
        excess = events[begin : min(2 * end - begin, following)] / level - 1
        if last is not None:
            tail = (last.peak - 1) * np.exp((last.start - begin - np.arange(len(excess))) / last.decay)
            if tail[: end - begin].sum() > excess[: end - begin].sum() / 2:
                continue
            excess -= tail
        yield (last := _fit(excess, begin))


def _local_level(events: np.ndarray) -> np.ndarray:
    blocks = max(len(events) // _BLOCK, min(_BLOCKS, len(events)))
    starts = np.linspace(0, len(events), blocks + 1).astype(int)
    sizes = np.diff(starts)
    medians = ndimage.median_filter(np.add.reduceat(events, starts[:-1]) / sizes, _BLOCKS)
    return np.repeat(ndimage.maximum_filter(medians, 3), sizes)  # so that a lasting step is no burst


def _high(events: np.ndarray, local: np.ndarray, usual: np.ndarray, surprise: float) -> np.ndarray:
    """The shots of each window that `usual` shots would fill with a chance below `exp(-surprise)`.

    One error fires several detectors, so counts are neither Poisson nor normal. Chernoff's bound needs
    only their histogram.
    """
    counts, mean = np.bincount(usual), usual.mean()
    slopes = np.geomspace(1e-4, 10, 64)
    cumulants = special.logsumexp(slopes[:, None] * (np.arange(len(counts)) - mean), 1, counts / len(usual))
    sums, scale = np.append(0, np.cumsum(events)), np.maximum(local / mean, 1)
    high = np.zeros(len(events), bool)
    for length in _WINDOWS:
        rise = max(((surprise / length + cumulants) / slopes).min(), MIN_RISE * mean)
        means = (sums[length:] - sums[:-length]) / length
        for start in np.flatnonzero(means > (local + rise * scale)[: len(means)]).tolist():
            high[start : start + length] = True
    return high


def _fit(excess: np.ndarray, begin: int) -> Burst:
    """The decaying exponential of least squares, for the relative excess of the shots from `begin` on."""
    fits, left = [], np.arange(len(excess), 0, -1)
    for decay in _DECAYS.tolist():
        overlap = signal.lfilter([1], [1, -np.exp(-1 / decay)], excess[::-1])[::-1]
        height = overlap * np.expm1(-2 / decay) / np.expm1(-2 * left / decay)
        best = int((height * np.abs(overlap)).argmax())
        fits.append((height[best] * abs(overlap[best]), Burst(begin + best, 1 + float(height[best]), decay)))
    return max(fits)[1]
