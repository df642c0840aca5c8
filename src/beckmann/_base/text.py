"""Users' text in what we show."""

import re


def printable(text: str) -> str:
    """Escape the characters that would steer a terminal, or that a drawing does not allow."""
    unfit = "[\0-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]"
    return re.sub(unfit, lambda match: ascii(match[0])[1:-1], text)
