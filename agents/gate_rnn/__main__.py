"""`python -m selfcal_agents.gate_rnn FILE` trains the policy; the defaults make the shipped weights."""

import typer

from .ppo import main

if __name__ == "__main__":
    typer.run(main)
