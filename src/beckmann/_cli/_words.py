"""The words of the command line, on their way in and out."""

import glob
import re
import sys
from collections.abc import Sequence

from beckmann._cli._process import say

_FLAGS = {
    "normalize=False": "--no-normalize",
    "normalize=True": "--normalize",
    "certify=True": "--certify",
    "invert=True": "--invert",
    "unbalanced=price": "--unbalanced PRICE",
    "domain=beckmann.Sphere.of(raster)": "--sphere",
    "domain.largest_region()": "--largest-region",
    "bounds()": "--bounds",
}
"""What the library's messages say in Python's terms, where the flag is spelt otherwise."""
_KEYWORD = re.compile(
    r"(?<![^\s(])(variable|frame|select|nodata|clip|table|decimal|max_cells|metric|spacing|fit|ndim"
    r"|unbalanced|tol|max_iter|method|stencil|levels|backend|device|threads)"
    r"=(?:'([^']*)'|([-+\d.e]*\d|nan))?(?=[,;:.)]?(\s|$))"
)
"""And those whose flag has their name, with any value."""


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


def tell(message: object) -> None:
    """Put a message on stderr, as one line and in the command's terms."""
    text = _KEYWORD.sub(
        lambda found: f"--{found[1].replace('_', '-')} {found[2] or found[3] or ''}".rstrip(),
        legible(str(message)),
    )
    for keyword, flag in _FLAGS.items():
        text = text.replace(keyword, flag)
    say(*text.splitlines())
