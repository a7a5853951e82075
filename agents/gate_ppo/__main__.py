"""`python -m selfcal_agents.gate_ppo FILE` trains the policy; the defaults make the shipped weights."""

from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from selfcal_gym.files import check_writable

from .training import SEED, STEPS, train


def main(
    out: Annotated[Path, typer.Argument(help="The JSON file to write.", dir_okay=False)],
    steps: Annotated[int, typer.Option(min=1, help="Steps of one gate to train on.")] = STEPS,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Device i takes seed + i.")] = SEED,
) -> None:
    """Train gate-ppo's policy (extra: sb3). Run it with: selfcal run ENV_ID gate-ppo --agent weights=FILE"""
    try:
        check_writable(out)
        with Progress(console=Console(stderr=True)) as bar:
            task = bar.add_task("training", total=steps)
            network = train(steps, seed, lambda done: bar.update(task, completed=done))
        network.save(out, steps=steps, seed=seed)
    except (ImportError, OSError, ValueError) as error:
        raise SystemExit(f"error: {error}") from None
    print(f"Wrote {out}")


if __name__ == "__main__":
    typer.run(main)
