"""The words of the command line, on their way in and out."""

import glob
import re
import sys
from collections.abc import Sequence

from beckmann._base.messages import with_flags
from beckmann._base.text import printable
from beckmann._cli._process import say


def _shell_expands() -> bool:
    return sys.platform != "win32"


def expand_wildcards(argv: Sequence[str]) -> list[str]:
    """Expand * and ? where the shell does not. A pattern without a match stays as it is."""
    if _shell_expands():
        return list(argv)
    words = []
    for word in argv:
        wild = not word.startswith("-") and ("*" in word or "?" in word)
        pattern = word.replace("[", "[[]")  # Brackets are plain characters on Windows.
        words += (wild and sorted(glob.glob(pattern))) or [word]  # noqa: PTH207
    return words


def legible(text: str) -> str:
    r"""Valid Unicode. A byte of a name that Python could not decode (PEP 383) becomes \xe9."""
    text = re.sub("[\udc80-\udcff]", lambda byte: f"\\x{ord(byte[0]) & 0xFF:x}", text)
    return text.encode(errors="backslashreplace").decode()


def tell(message: object, *, kind: str = "") -> None:
    """Put a message, an error or a warning on stderr, as one line and in the command's terms."""
    text = f"{kind}: " * bool(kind) + (str(with_flags(message)) or type(message).__name__)
    say(*map(printable, legible(text).splitlines()))
