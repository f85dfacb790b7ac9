"""How long work says what it is doing."""

from collections.abc import Callable

Progress = Callable[[str], None]
"""Called with a short line each time that the work moves on."""


def quiet(message: str) -> None:
    """The progress callback that shows nothing."""
