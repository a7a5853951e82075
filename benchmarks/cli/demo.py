"""`selfcal demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from selfcal_gym.files import check_writable
from selfcal_gym.tasks import TASKS

from ..report.charts.kinds import Axis, LineChart, Series
from ..report.ranking import score
from ..results.records import Record
from ..results.shipped import records_of
from ..scoring.runner import Result, run
from ..tables import Table
from .terminal import progress_bar, save_chart, say

_TASK = TASKS["selfcal/standard-surface-d5-step-v0"]
_TITLE = "A distance-5 surface code after a jump"
_AGENTS = ("model-based", "learned", "gate-rule", "masked-pg", "spsa", "fixed")


def demo(
    out: Annotated[Path, Option(help="Where to write the plot.")] = Path("selfcal-demo.png"),
) -> None:
    """Watch agents calibrate a drifted distance-5 surface code, on a ranked task with seed 0."""
    check_writable(out)
    say(f"{_TITLE}: {_TASK.id}, seed 0, {_TASK.budget:,} shots.")
    results = {}
    for agent in _AGENTS:
        with progress_bar(f"{agent:12}", _TASK.budget) as update:
            results[agent] = run(_TASK.id, agent, seed=0, progress=update)

    oracle = results["fixed"].scores["oracle_rate"]
    ranked = [record for record in records_of(_TASK.suite) if record.task.name == _TASK.name]
    rows = [_row(agent, result, ranked) for agent, result in results.items()]
    rows.insert(0, ["oracle", f"{oracle:.4f}", "100.0%", "0.000", None])
    say(Table("", ["controller", "final rate", "gap closed", "regret", "on the ranked seeds"], rows))
    say("Regret is the excess detector rate, probes included: 0 is the oracle, 1 is doing nothing.")

    series = [Series(result.curve["shots"], result.curve["rate"]) for result in results.values()]
    x = Axis("shots", low=0)
    y = Axis("mean detector rate", low=0)
    save_chart(LineChart(_TITLE, "", _AGENTS, x, y, series, steps=True, baselines={"oracle": oracle}), out)


def _row(agent: str, result: Result, ranked: list[Record]) -> list[str | None]:
    """The shipped results of the task show whether this seed is an ordinary one."""
    scores = result.scores
    regrets = [score(record, "regret") for record in ranked if record.agent.name == agent]
    usual = f"{min(regrets):.3f} to {max(regrets):.3f}"
    return [
        agent,
        f"{scores['final_rate']:.4f}",
        f"{scores['gap_closed']:z.1%}",
        f"{scores['regret']:.3f}",
        usual,
    ]
