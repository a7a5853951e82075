"""`selfcal diagnose`."""


def diagnose() -> None:
    """Not built yet."""
    raise ValueError("not built yet")
