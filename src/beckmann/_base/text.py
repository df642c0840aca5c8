"""Users' text in what we show."""

import re


def printable(text: str) -> str:
    """With escapes for what would steer a terminal, or is not allowed in a drawing."""
    unfit = "[\0-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]"
    return re.sub(unfit, lambda found: ascii(found[0])[1:-1], text)
