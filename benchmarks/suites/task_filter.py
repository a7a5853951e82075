"""Choose tasks by name."""

import re
import shlex
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from selfcal_gym.tasks import TASKS


def matching(patterns: str | Sequence[str], names: Sequence[str]) -> set[str]:
    """The names that match any pattern: a whole name, an id, a glob, or words that a name must all have.

    >>> sorted(matching("d=3 step, BB*", ["surface d=3 step", "surface d=31 step", "BB walk"]))
    ['BB walk', 'surface d=3 step']
    """
    if isinstance(patterns, str):
        patterns = [patterns] if patterns in names else patterns.split(",")
    if not isinstance(patterns, Sequence) or not all(isinstance(pattern, str) for pattern in patterns):
        raise ValueError(f"tasks must be text or a list of texts, got {patterns!r:.80}")
    chosen: set[str] = set()
    for pattern in [pattern.strip() for pattern in patterns] or [""]:
        whole = TASKS[pattern].name if pattern in TASKS else pattern
        found = {whole} if whole in names else {name for name in names if _matches(name, pattern)}
        if not found:
            raise ValueError(f"no task matches {pattern!r}. The tasks are: {'; '.join(dict.fromkeys(names))}")
        chosen |= found
    return chosen


def option_for(names: Iterable[str]) -> str:
    """The `--tasks` that chooses these names, ready for a shell."""
    patterns = (re.sub(r"[,\[*]", "?", name) if "," in name else name for name in names)
    return f"--tasks {shlex.quote(','.join(patterns))}"


def _matches(name: str, pattern: str) -> bool:
    name = name.lower()
    pattern = pattern.lower()
    words = [any(fnmatchcase(word, wanted) for word in name.split()) for wanted in pattern.split()]
    return fnmatchcase(name, pattern) or (bool(words) and all(words))
