"""Where the studies find public records and circuits. They are not shipped; see docs/public-data.md."""

import os
from pathlib import Path

VARIABLE = "SELFCAL_RECORDS"

_BESIDE = Path("..", "shared")


def records_folder() -> Path:
    """It holds the files of the distance-3 record, and those of the distance-5 one in `d5`."""
    return Path(os.environ.get(VARIABLE) or _BESIDE / "hardware").expanduser()


def circuits_folder() -> Path:
    return Path(os.environ.get("SELFCAL_CIRCUITS") or _BESIDE / "circuits").expanduser()


def record_files(*names: str) -> list[Path]:
    """Raises unless all of these are in that folder."""
    paths = [records_folder() / name for name in names]
    if not all(path.is_file() for path in paths):
        raise ValueError(
            f"this study needs {' and '.join(names)} of a public record; set {VARIABLE} to their folder. "
            "docs/public-data.md says where they are from"
        )
    return paths
