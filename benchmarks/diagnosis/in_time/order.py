"""Tell shots in the order of time from those that were expanded from a table of counts."""

import numpy as np

from selfcal_gym.circuits.records.event_counts import Recording

_BITS = 2**25  # that are looked at, from the middle of the record
_FEWEST = 30  # cases that each sign needs
_ALIKE = 0.7  # the correlation of a detector from shot to shot, which no drift or burst gives
_RARE = 0.35  # the rate under which that counts


def is_ordered(recording: Recording) -> bool:
    count = min(recording.shots, max(_BITS // recording.detectors, 2))
    start = (recording.shots - count) // 2
    return not (_are_grouped(recording.packed(start, start + count)) or _are_sorted(recording, start, count))


def _are_grouped(packed: np.ndarray) -> bool:
    """Whether equal shots stand together. Those without events do so on a quiet chip too."""
    rows = np.ascontiguousarray(packed[packed.any(axis=1)])
    _, labels, counts = np.unique(
        rows.view(f"V{rows.shape[1]}").ravel(), return_inverse=True, return_counts=True
    )
    together = np.count_nonzero(labels[1:] == labels[:-1])
    by_chance = (counts * (counts - 1.0)).sum() / max(len(rows), 1)
    most = len(rows) - len(counts)
    return bool(together - by_chance > max((most - by_chance) / 2, _FEWEST, 5 * np.sqrt(by_chance)))


def _are_sorted(recording: Recording, start: int, count: int) -> bool:
    """Whether several detectors fire in long runs of shots, as the leading bits of a sorted table do."""
    events = recording.events(start, start + count)
    rates = events.mean(axis=0)
    switches = np.count_nonzero(events[1:] != events[:-1], axis=0)
    by_chance = 2 * count * rates * (1 - rates)
    runs = (by_chance > _FEWEST) & (switches < (1 - _ALIKE) * by_chance) & (rates < _RARE)
    return (
        len(set(switches[runs].tolist())) > 2
    )  # one flip that comes and goes switches all its detectors alike
