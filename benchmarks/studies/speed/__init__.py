"""Speed, as ratios to baselines that are timed in the same run. Run it on an idle machine."""

from .gymnasium_envs import study

__all__ = ["study"]
