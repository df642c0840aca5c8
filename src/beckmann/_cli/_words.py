"""The words of the command line, on their way in and out."""

import glob
import re
import sys
from collections.abc import Sequence

from beckmann._base.text import printable
from beckmann._cli._process import say

_NAMES = (
    "(variable|frame|select|nodata|clip|table|decimal|max_cells|metric|spacing|unit|fit|ndim"
    "|unbalanced|tol|max_iter|method|stencil|levels|backend|device|threads|memory)"
)
"""The keywords whose flag has their name."""
_PHRASES = {
    "normalize=False": "--no-normalize",
    "(normalize|partial|certify|invert|sphere)=True": r"--\1",
    "unbalanced=price": "--unbalanced PRICE",
    r"domain=beckmann\.Sphere\.of\(raster\)": "--sphere",
    r"Points\.on_sphere": "--sphere",
    r"domain\.largest_region\(\)": "--largest-region",
    r"bounds\(\)": "--bounds",
    "rule replaces tol, so certify": "--paper-rule replaces --tol, so --certify",
    "rule replaces tol": "--paper-rule replaces --tol",
    "(?:rule(?= does not work)|the rule(?='s tolerance))": "--paper-rule",
    "or None for the default": "or left out for the default",
    "a Sphere": "a sphere",
    r"one of jax\.devices\(\)": "one that it has",
    r"make them grey first, as beckmann\.read does [^;]*": "save them as PNG or TIFF",
    r"pass beckmann\.Points of them": "save them as CSV with a header",
    r"(?:table= with |(?<=or ))'(matrix|header|index|labelled|long)'(?= if| for)": r"--table \1",
    rf"(?<=^error: ){_NAMES}(?= must | is a rel| has \d+ val| [^;]*\) differs)": "",
    rf"(?:(?<=set )(?=ndim)|(?<=lower )|(?<=leave )|(?<=give )(?=spacing in)){_NAMES}(?![\w=])": "",
    rf"""{_NAMES}=(?:'([^']*)'|"([^"]*)"|([-+\d.e]*\d|nan))?(?=[,;:.)]?(?:\s|$))""": "",
}
"""Python's terms, and the command's. Nothing stands for the flag of a keyword, with any value."""
_WITHOUT_NDIM = {"pass ndim=[23]": "pass --spacing 1", "axis, and set ndim if[^;]*": "axis"}
"""For the subcommands that have no such flag."""
_typed: list[str] = []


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


def remember(argv: Sequence[str]) -> None:
    """Keep the command line, whose words no message may change."""
    _typed[:] = map(legible, argv)


def in_flags(text: str) -> str:
    """A message in the command's terms. What the user typed, or is quoted from a file, stays."""
    phrases = (_WITHOUT_NDIM if _typed[:1] not in ([], ["distance"]) else {}) | _PHRASES
    known = "|".join(phrases)
    words = {re.sub("^--[a-z-]+=", "", word) for word in _typed}
    words |= {part for word in words for part in re.split(r"[,/\\]", word)}
    own = [re.escape(x) for x in sorted(words, key=len, reverse=True) if re.search(known, x)]
    kept = "".join(rf"{word}(?!\w)|" for word in own)

    def flag(found: re.Match[str]) -> str:
        for phrase, wording in () if found["kept"] else phrases.items():
            if match := re.compile(phrase).match(text, found.start()):
                if wording:
                    return match.expand(wording)
                name, *values = filter(None, match.groups())
                return " ".join([f"--{name.replace('_', '-')}", *values])
        return found[0]

    return re.sub(rf"(?<![^\s(])(?:(?P<kept>{kept}(?!))|{known}|'[^']*')", flag, text)


def tell(message: object) -> None:
    """Put a message on stderr, as one line and in the command's terms."""
    say(*map(printable, in_flags(legible(str(message))).splitlines()))
