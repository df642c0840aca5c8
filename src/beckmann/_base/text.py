"""Users' text in what we show."""

import re
from collections.abc import Iterable, Sequence


def printable(text: str) -> str:
    """Escape the characters that would steer a terminal, or that a drawing does not allow."""
    unfit = "[\0-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]"
    return re.sub(unfit, lambda match: ascii(match[0])[1:-1], text)


def dimensions(shape: Iterable[float]) -> str:
    """A shape or a spacing as people write it."""
    return " x ".join(f"{n:.7g}" if isinstance(n, float) else str(n) for n in shape)


def listing(names: Sequence[str], most: int = 20) -> str:
    """Names for a message, cut short if they are many."""
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more} more" if more > 0 else "")
