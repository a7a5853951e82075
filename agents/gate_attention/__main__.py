"""`python -m selfcal_agents.gate_attention TASK FILE` trains the policy."""

import typer

from .policy import main

if __name__ == "__main__":
    typer.run(main)
