"""Every registered agent on a public record of a chip (docs/public-data.md)."""

import functools
from collections.abc import Iterator

from ...loading import registry
from ...loading.registry import Keywords
from ...scoring.runner import DEFAULT_BUDGET
from ...suites.entries import suite_preset
from ...suites.reader import load_suite
from ...tables import Table
from ..loops import median, over_seeds, scores_of
from ..public_data import record_files

_FILES = {"circuit": "circuit_noisy.stim", "record": "detection_events.b8"}
_SEEDS = (2000, 2001)


def study() -> Iterator[Table]:
    env = dict(zip(_FILES, record_files(*_FILES.values()), strict=True))
    yield agents_table({**env, "device_seed": None}, load_suite("standard").tasks[0].agent_names)


def agents_table(env: Keywords, agents: list[str], budget: int = DEFAULT_BUDGET) -> Table:
    """Best first. An agent whose extra is not installed comes last."""
    scored = []
    missing = []
    for name in agents:
        try:
            registry.check_installed(registry.load_agent(name))
        except ImportError:
            missing.append([name, "not installed", None, None])
        else:
            scored.append((*_scores(env, name, budget), name))
    rows = [[name, f"{r:.3f}", f"{closed:z.1%}", f"{harm:.3f}"] for r, closed, harm, name in sorted(scored)]
    columns = ["agent", "step: regret", "step: gap closed", "no drift: harm"]
    title = f"On a public record: {budget:,} shots; {len(_SEEDS)} seeds of the step, 1 without drift"
    return Table(title, columns, [*rows, *missing])


def _scores(env: Keywords, agent: str, budget: int) -> tuple[float, ...]:
    chosen = suite_preset(registry.load_agent(agent), "tuned")[0]
    preset = None if chosen == "none" else chosen
    play = functools.partial(over_seeds, "StimCalib-v0", agent, preset=preset, budget=budget)
    steps = play(_SEEDS, {**env, "drift": "step"})
    calm = play(_SEEDS[:1], {**env, "drift": "none"})
    return scores_of(steps).mean(), scores_of(steps, "gap_closed").mean(), median(calm, "harm")
