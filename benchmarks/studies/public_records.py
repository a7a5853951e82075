"""Where the studies find the public records, which are not shipped. The manual says where they are from."""

import os
from pathlib import Path

VARIABLE = "SELFCAL_RECORDS"

_DEFAULT = Path("..", "shared", "hardware")


def records_folder() -> Path:
    """It holds the files of the distance-3 record, and those of the distance-5 one in `d5`."""
    return Path(os.environ.get(VARIABLE) or _DEFAULT).expanduser()


def record_files(*names: str) -> list[Path]:
    """Raises unless all of these are in that folder."""
    paths = [records_folder() / name for name in names]
    if not all(path.is_file() for path in paths):
        raise ValueError(
            f"this study needs {' and '.join(names)} of a public record; set {VARIABLE} to their folder. "
            "The manual's page on records says where they are from"
        )
    return paths
