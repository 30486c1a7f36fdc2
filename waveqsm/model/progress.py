"""How long steps tell their caller where they are."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with a step's name, the work done and the work in all."""


def silent(step: str, done: int, total: int) -> None:
    """Report nothing."""


def printable(text: str) -> str:
    """Return the text on one line, with each control character spelt out."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
