"""Find a shot's bits among named columns."""

import re
from collections import defaultdict
from collections.abc import Sequence

from .stim_parser import Parser

_NUMBERED = re.compile(r"(\D*)(\d{1,9})(\D*)")


def named_columns(names: Sequence[object], parser: Parser) -> list[int] | None:
    """The column of each bit, if they have numbered names such as D0, D1 or V1, V2; otherwise `None`."""
    families: dict[tuple[str, str], list[tuple[int, int]]] = defaultdict(list)
    for column, name in enumerate(names):
        if parts := _NUMBERED.fullmatch(str(name).strip().lstrip("# ").lower()):
            families[parts[1], parts[3]].append((int(parts[2]), column))
    # A table may hold measurements beside detectors. Those that start like the bits' own name come first.
    for prefix, suffix in sorted(families, key=lambda family: family[0][:1] != parser.bits[0]):
        numbers, columns = zip(*sorted(families[prefix, suffix]), strict=True)
        in_a_row = numbers[0] < 2 and list(numbers) == list(range(numbers[0], numbers[0] + len(numbers)))
        if in_a_row and len(numbers) in (parser.detectors, *parser.widths):
            return list(columns)
    for (prefix, suffix), members in families.items():
        if prefix in ("d", "det", "det_", "detector", "detector ", "detector_") and len(members) > 1:
            first = min(members)[0]
            last = max(members)[0]
            named = f"{prefix.upper()}{first}{suffix} to {prefix.upper()}{last}{suffix}"
            raise parser.misfit(f"it has {len(members):,} columns named from {named:.80}")
    return None
