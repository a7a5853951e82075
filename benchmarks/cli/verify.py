"""`selfcal verify`."""


def verify() -> None:
    """Not built yet."""
    raise ValueError("not built yet")
