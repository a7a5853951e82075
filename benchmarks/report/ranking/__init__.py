"""Sort stored results, and rank their agents with intervals."""

from .grouping import Results, score
from .ranks import Ranking, rank

__all__ = ["Ranking", "Results", "rank", "score"]
