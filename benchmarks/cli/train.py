"""`selfcal train`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..loading import registry
from ..results.store import write_whole
from .terminal import check_output, progress_bar, say


def train(
    out: Annotated[Path, typer.Option(help="The weights file to write.")] = Path("learned.json"),
    epochs: Annotated[
        int | None, typer.Option(help="Of 32 gradient steps each.  [default: as shipped]")
    ] = None,
    seed: Annotated[int, typer.Option(help="Of the first weights and of the episodes.")] = 0,
) -> None:
    """Train the agent `learned`; the defaults make the shipped weights. The same command resumes it."""
    check_output(out)
    agent: Any = registry.load_agent("learned")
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
