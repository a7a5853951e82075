"""`selfcal stream`."""

import contextlib
import json
import sys
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from selfcal_gym.files import check_writable, write_whole

from .. import streaming
from ..report.charts.kinds import Axis, LineChart, Series
from ..tables import Table
from .terminal import EnvId, EnvOptions, pairs, progress_bar, say, warn


def stream(
    env_id: EnvId,
    agent: Annotated[str, Argument(help="A name from `selfcal list`, or module:Class.")],
    rounds: Annotated[
        float | None, Option(metavar="N", help="Rounds to run; by default those of a task, or of 2e6 shots.")
    ] = None,
    priors: Annotated[
        str, Option(metavar="nominal|fitted", help="The errors that the decoder expects.")
    ] = "nominal",
    env: EnvOptions = None,
    settings: Annotated[
        list[str] | None, Option("--agent", metavar="K=V", help="An agent setting; repeatable.")
    ] = None,
    preset: Annotated[str | None, Option(help="Such as hardware; without it, the agent's defaults.")] = None,
    seed: Annotated[int, Option(help="Fixes the drift, the errors and the agent.")] = 0,
    as_json: Annotated[bool, Option("--json", help="Print the results as one JSON object.")] = False,
    out: Annotated[
        Path | None, Option(metavar="PLOT", help="Also plot the errors over time, as PNG.")
    ] = None,
) -> None:
    """Keep one logical qubit alive with an agent, on real errors (extra: decode)."""
    if out is not None:
        check_writable(out)
    with progress_bar(agent) as update, contextlib.redirect_stdout(sys.stderr):
        result = streaming.stream(
            env_id,
            agent,
            rounds,  # type: ignore[arg-type]
            env=pairs("--env", env),
            settings=pairs("--agent", settings),
            preset=preset,
            priors=priors,
            seed=seed,
            progress=update,
        )
    names = {"agent": agent, "fixed": "no calibration", "oracle": "oracle"}
    if as_json:
        print(json.dumps(result.to_dict()))
    else:
        say(_table(result, names), f"Decoded by matching in sliding windows, with {priors} priors.")
    if out is not None:
        from ..report.charts.figures import draw_with_titles
        from ..report.charts.formats import as_png

        write_whole(out, as_png(draw_with_titles(_chart(result, names))))
        (warn if as_json else say)(f"Plot: {out}")


def _table(result: streaming.Stream, names: dict[str, str]) -> Table:
    rates = result.logical_errors_per_round
    rows = []
    for key, name in names.items():
        ratio = f"{rates[key] / rates['oracle']:.2f}" if rates["oracle"] else None
        interval = "{:.3g} to {:.3g}".format(*result.intervals[key])
        rows.append([name, int(result.counts[key].sum()), f"{rates[key]:.3g}", interval, ratio])
    columns = ["controller", "logical errors", "per round", "95% interval", "over the oracle's"]
    return Table(f"After {result.rounds:,} rounds", columns, rows)


def _chart(result: streaming.Stream, names: dict[str, str]) -> LineChart:
    middles = (result.edges[:-1] + result.edges[1:]) / 2
    series = [
        Series(middles.tolist(), (result.counts[key] / np.diff(result.edges)).tolist()) for key in names
    ]
    x = Axis("rounds", low=0)
    y = Axis("logical errors per round", low=0)
    return LineChart("One logical qubit on a drifting chip", "", tuple(names.values()), x, y, series)
