"""`selfcal train`."""


def train() -> None:
    """Not built yet."""
    raise ValueError("not built yet")
