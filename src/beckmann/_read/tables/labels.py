"""What the labels of a matrix or a line say of where its cells are."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beckmann._raster import lattice
from beckmann._raster.placement import Placement, pixels
from beckmann._raster.units import rounded
from beckmann._read.placing import along, common_unit
from beckmann._read.request import Request
from beckmann._read.stored import Stored
from beckmann._read.tables.roles import axis_named

_END = r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
_RANGES = (rf"{_END}\s*(?:-|\N{{EN DASH}}|to)\s*{_END}", rf"[(\[]{_END},\s*{_END}[)\]]")
"""As people name bins, and as pandas and R do."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Labels(NamedTuple):
    """Those along one axis."""

    keys: NDArray[Any]
    """Positions, or else text."""
    unit: str = ""
    spelled: bool = False
    """Whether they were written as anything but numbers."""


def from_words(words: Sequence[str]) -> Labels:
    """ISO dates in days, ranges by their middles, and anything else as text."""
    try:
        return Labels(np.array([_days(word) for word in words]), "day", spelled=True)
    except ValueError:
        pass
    for pattern in _RANGES:
        if all(re.fullmatch(pattern, word) for word in words):
            ends = np.array([re.findall(pattern, word)[0] for word in words], float)
            if (np.diff(ends[np.argsort(ends[:, 0])].ravel()) >= 0).all():  # Bins do not overlap.
                return Labels(ends.mean(axis=1), spelled=True)
    return Labels(np.array(words, object), spelled=True)


def _days(word: str) -> float:
    if not re.match(r"\d{4}-\d\d(-|$)", word):
        raise ValueError(word)
    time = datetime.fromisoformat(word if word.count("-") > 1 else f"{word}-01")
    return (time.replace(tzinfo=time.tzinfo or UTC) - _EPOCH) / timedelta(days=1)


def placed(
    values: NDArray[Any], axes: Sequence[Labels | None], corner: str, request: Request
) -> Stored:
    """The values in the order of their labels, on the grid that those give if they give one."""
    axes = list(axes)
    for k, axis in enumerate(axes):
        if axis and axis.keys.dtype.kind == "f":
            # A map's rows fall, and stay so. Counts fall by chance, when sorted by frequency.
            gaps = np.diff(axis.keys)
            falls = (gaps < 0).all() and not (len(axes) == 1 and _counts(axis))
            if not (falls or (gaps > 0).all()) and len(np.unique(axis.keys)) == len(axis.keys):
                order = np.argsort(axis.keys)
                values, axes[k] = values.take(order, k), axis._replace(keys=axis.keys[order])
    labels = tuple(axis.keys if axis else None for axis in axes)
    given = [axis for axis in axes if axis and axis.keys.dtype.kind == "f"]
    unplaced = pixels(len(axes), labels=labels if any(axes) else None)
    if all(map(_counts, given)):
        return Stored(values, unplaced)
    if len(given) < len(axes) or not all(_runs(x.keys, evenly=len(axes) > 1) for x in given):
        if not all(axis.spelled or _counts(axis) for axis in given):
            request.warn(
                "its labels do not run in equal steps along every axis, so its cells count as "
                "pixels; if they are coordinates, list the cells as x, y, value"
            )
        return Stored(values, unplaced)
    steps = [float(x.keys[-1] - x.keys[0]) / max(len(x.keys) - 1, 1) or 1.0 for x in given]
    # A corner such as "y" or "lat/lon" names the rows first.
    named = [axis_named(name.strip()) for name in re.split(r"[\\/]", corner)]
    letter, unit = named[0] or ("", "")
    second = named[1][1] if len(named) == 2 and named[1] else unit
    units = [x.unit or u for x, u in zip(given, (unit, second), strict=False)]
    unit, factors = common_unit(("rows", "columns")[: len(units)], units, request.cautions)
    letters = {"x": "xy", "y": "yx"}.get(letter)
    coordinates = tuple(x.keys * f for x, f in zip(given, factors, strict=True))
    placement = Placement(
        tuple(rounded(abs(step) * f, 9) for step, f in zip(steps, factors, strict=True)),
        unit,
        tuple(float(c[0]) for c in coordinates),
        tuple(map(along, letters, steps)) if letters and len(axes) == 2 else None,
        coordinates=coordinates,
        labels=labels,
    )
    return Stored(values, placement)


def _counts(axis: Labels) -> bool:
    return not axis.spelled and lattice.counts(np.sort(axis.keys))


def _runs(places: NDArray[Any], *, evenly: bool) -> bool:
    """Whether places are in strict order, or even a lattice without holes as far as printed."""
    gaps = np.diff(places)
    if not ((gaps > 0).all() or (gaps < 0).all()):
        return False
    fit = lattice.fit(np.sort(places), len(places)) if evenly else None
    return not evenly or (fit is not None and fit.size == len(places))
