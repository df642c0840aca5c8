"""`--periodic`: which axes the user means."""

import os
import re
from collections.abc import Sequence

from beckmann._raster.axes import axes_of
from beckmann._raster.raster import Raster

FLAG, ALL = "--periodic", "all"
_AXES = re.compile(r"(-?\d+|\w+)(,(-?\d+|\w+))*")
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}
_ANGLES = (("lon", "longitude"), ("lat", "latitude"), ())
"""What x, y and z may also be called on a map in degrees."""


def join_axes(argv: Sequence[str]) -> list[str]:
    """Tie axes to their flag, so that the bare flag takes no file's name for one."""
    joined: list[str] = []
    axes: list[str] | None = None
    for k, word in enumerate(argv):
        if word == "--":
            return [*joined, *argv[k:]]
        if axes is not None and _AXES.fullmatch(word) and not os.path.lexists(word):
            axes.append(word)
            joined[-1] = f"{FLAG}={','.join(axes)}"
        else:
            axes = [] if word == FLAG else None
            joined.append(f"{FLAG}={ALL}" if word == FLAG else word)
    return joined


def periodic_flags(words: Sequence[str], grid: Raster, ndim: int) -> tuple[bool, ...]:
    """For each of the grid's last `ndim` axes, whether the words make it periodic."""
    given, words = ",".join(words), [word.strip().lower() for word in words]
    if words == [ALL]:
        return (True,) * ndim
    if all(word in _TRUTHS for word in words) and len(words) in (1, ndim):
        return tuple(_TRUTHS[word] for word in words) * (ndim // len(words))
    known = [_spellings(grid, k - ndim) | {str(k)} for k in range(ndim)]
    found = [[k for k in range(ndim) if word in known[k]] for word in words]
    axes = {own[0] for own in found if len(own) == 1}
    if len(axes) < len(words):
        choices = "; ".join(" or ".join(sorted(own)) for own in known)
        raise ValueError(
            f"{FLAG} {given} does not name axes of the grid, each once; choose from {choices}, "
            f"or give true or false for each of the {ndim}"
        )
    return tuple(k in axes for k in range(ndim))


def _spellings(grid: Raster, axis: int) -> set[str]:
    found = {name.lower()} if (name := grid.axes[axis]) else set()
    if (letter := axes_of(grid)[axis].letter) is not None:
        found |= {"xyz"[letter], *(_ANGLES[letter] if grid.unit == "degree" else ())}
    return found
