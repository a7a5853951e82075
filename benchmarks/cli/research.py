"""Subcommands that study the devices, and make the project's own pulse, weights and figures."""

import importlib
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from selfcal_gym import rydberg, validation
from selfcal_gym.envs.landscape import survey
from selfcal_gym.files import check_writable, write_whole

from ..loading import registry
from ..tables import Table
from .terminal import EnvId, EnvOptions, pairs, progress_bar, save_chart, save_figure, say

STUDIES = {
    "speed": "speed",
    "sampler": "devices.sampler",
    "pair-noise": "devices.pair_noise",
    "pairs": "agents.pairs",
    "transmon": "devices.transmon",
    "rydberg": "devices.rydberg",
    "logical": "agents.logical",
    "robustness": "agents.robustness",
    "frequency": "agents.frequency",
    "limit": "agents.informed_reference",
    "frontier": "agents.frontier",
    "gate-rnn": "agents.gate_rnn",
    "gate-attention": "agents.gate_attention",
    "lab": "lab.loop",
    "stream": "agents.stream",
    "hardware": "devices.hardware",
    "functional": "speed.jax_envs",
    "learned": "agents.learned",
    "verify": "agents.fresh_seeds",
    "record": "agents.record",
    "decoders": "devices.decoders",
    "suspects": "devices.suspects",
}

Plot = Annotated[Path, Option(help="Where to write the plot.")]


def landscape(
    env_id: EnvId,
    env: EnvOptions = None,
    rays: Annotated[int, Option(help="Random directions to follow.")] = 16,
    reach: Annotated[float, Option(help="How far, as a root mean square distance.")] = 1.0,
    out: Plot = Path("selfcal-landscape.png"),
) -> None:
    """Check that the setpoint is a minimum. It gives the Hessian, and how far the rate stays convex."""
    check_writable(out)
    found = survey(registry.make_device(env_id, pairs("--env", env)), rays, reach)
    rows: list[list[object]] = [
        ["lowest eigenvalue", float(found.eigenvalues[0])],
        ["highest eigenvalue", float(found.eigenvalues[-1])],
        ["flat directions", f"{found.flat_directions.shape[0]} of {len(found.eigenvalues)}"],
        ["positive semidefinite", "yes" if found.is_minimum else "no"],
        ["convex radius, least", float(found.convex_radii.min())],
        ["convex radius, median", float(np.median(found.convex_radii))],
    ]
    say(Table(f"Landscape of {env_id}", ["", "value"], rows))
    save_figure(found.plot(), out)


def pulse(
    out: Annotated[Path, Option(help="The JSON file to write.")],
    duration: Annotated[float, Option(help="The gate's time, times the Rabi frequency.")] = 7.612,
) -> None:
    """Find the Rydberg CZ pulse by GRAPE. The defaults make the shipped one."""
    check_writable(out)
    found = rydberg.optimize_pulse(duration)
    write_whole(out, found.to_json().encode() + b"\n")
    say(f"Infidelity {1 - rydberg.fidelity(found):.1e}, theta {found.theta:.4f}. Wrote {out}")


def study(
    name: Annotated[str, Argument(help=", ".join(STUDIES))],
    markdown: Annotated[bool, Option("--markdown", help="Print Markdown tables.")] = False,
) -> None:
    """Measure the figures that the docs quote. A plot goes to selfcal-NAME.png."""
    module = STUDIES[validation.choice("study", name, STUDIES)]
    for item in importlib.import_module(f"..studies.{module}", __package__).study():
        if not isinstance(item, Table):
            save_chart(item, Path(f"selfcal-{name}.png"))
        elif markdown:
            print(item.markdown(), flush=True)
        else:
            say(item)


def train(
    out: Annotated[Path, Option(help="The weights file to write.")] = Path("learned.json"),
    epochs: Annotated[int | None, Option(help="Each has 32 gradient steps.  [default: as shipped]")] = None,
    seed: Annotated[int, Option(help="Fixes the first weights and the episodes.")] = 0,
) -> None:
    """Train the agent `learned`. The defaults make the shipped weights. The same command resumes it."""
    check_writable(out)
    agent = registry.load_agent("learned")
    checkpoint = out.with_name(f"{out.name}.checkpoint")
    run = agent.train(epochs, seed, checkpoint if checkpoint.exists() else None)
    with progress_bar("training") as update:
        update(0)
        for epoch in run:
            if epoch.done < epoch.total:
                write_whole(checkpoint, epoch.checkpoint)
            say(f"epoch {epoch.done} of {epoch.total}: loss {epoch.loss:.3f}")
            update(epoch.done, epoch.total)
    write_whole(out, epoch.weights)
    checkpoint.unlink(missing_ok=True)
    say(f"Wrote {out}. Run it with: selfcal run ENV_ID learned --agent weights={out}")
