"""Which part of an array with named dimensions is the grid: `select` and `frame`."""

import contextlib
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from beckmann._base.errors import ChoiceError, require
from beckmann._base.messages import Message
from beckmann._base.text import listing
from beckmann._raster.units import factor
from beckmann._read.dimension import Dimension
from beckmann._read.request import Index, Request

_SINGLE = 5e-7  # Half the last of the seven digits to which a float32 is printed.
_DATE = r"(\d{1,4})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d(?:\.\d+)?))?)?)?)?)?"


def choose(axes: Sequence[Dimension], request: Request) -> Index:
    """The index that drops what is selected, single layers and the axis of the frames."""
    if all(axis.unnamed for axis in axes) and not request.select:
        leading = request.leading(tuple(axis.size for axis in axes))
        return (*leading, *[slice(None)] * (len(axes) - len(leading)))
    names = [axis.name for axis in axes]
    request.notes["layers"] = {axis.name: partial(labels_of, axis) for axis in _layered(axes)}
    picked: dict[int, int] = {}
    for name, wanted in request.select.items():
        if names.count(name) != 1:
            raise ChoiceError(
                "it has no single dimension {name!r}; pass `select=` with some of: {names}",
                name=name,
                names=listing(names),
            )
        picked[names.index(name)] = find(axes[names.index(name)], wanted)
    request.select.clear()

    kept = [i for i in range(len(axes)) if i not in picked]
    times = [i for i in kept if len(kept) > 1 and axes[i].is_time]
    single = False
    for i in (*times, *sorted(kept, key=lambda i: axes[i].is_space)):
        if i in kept and axes[i].size == 1 and (i in times or len(kept) > 2):
            kept.remove(i)
            picked[i], single = 0, True
    steps = [i for i in kept if i in times or (len(kept) > 2 and axes[i].is_series)]
    if not steps and (len(kept) > 3 or (len(kept) == 3 and request.frame is not None)):
        steps = _not_space(axes, kept)
        if not steps and not (single and len(kept) == 3):
            raise _undecided("all of which are space, which `frame=` never slices", axes, kept)
    if len(steps) > 1 or len(kept) - len(steps) > 3:
        raise _undecided("so one frame does not tell which grid is meant", axes, kept)
    if steps:
        axis = axes[steps[0]]
        picks = partial(hint, [axes[i] for i in kept if i in steps or not axes[i].is_space])
        picked[steps[0]] = request.pick_frame(axis.size, f"steps of {axis.name}", picks)
    else:
        request.pick_frame(1)
    request.allow([axis.size for i, axis in enumerate(axes) if i not in picked])
    return tuple(picked.get(i, slice(None)) for i in range(len(axes)))


def _layered(axes: Sequence[Dimension]) -> list[Dimension]:
    """The axes along which one would select, the likeliest first."""
    long = [axis for axis in axes if axis.size > 1]
    ranked = sorted(long, key=lambda a: (not a.is_series, a.is_space, a.letter != "z"))
    return [axis for k, axis in enumerate(ranked, 1) if k <= len(long) - 2 or axis.is_series]


def _not_space(axes: Sequence[Dimension], kept: list[int]) -> list[int]:
    """The axes that may hold frames. Depths under a map in degrees are layers, not cells."""
    others = [i for i in kept if not axes[i].is_space]
    flat = [axes[i].unit for i in kept if axes[i].letter in ("x", "y")]
    upward = [i for i in kept if axes[i].letter == "z"]
    return others or [i for i in upward if any(factor(axes[i].unit, u) is None for u in flat)]


def _undecided(why: str, axes: Sequence[Dimension], kept: list[int]) -> ChoiceError:
    left = [axes[i] for i in kept]
    choices = [axis for axis in left if not axis.is_space] or left
    return ChoiceError(
        "it runs along {names}, {why}; pass `select=` with {hint}",
        names=listing([a.name for a in left]),
        why=Message(why),
        hint=hint(choices),
    )


def hint(axes: Sequence[Dimension]) -> str:
    """What `select` can take along each of some dimensions."""
    return "; ".join(f"{a.name}: {_choices(a)}" for a in axes)


def _choices(axis: Dimension) -> str:
    if axis.labels is None:
        return f"an index from 0 to {axis.size - 1}"
    return listing(list(dict.fromkeys(labels_of(axis))))


def labels_of(axis: Dimension) -> list[str]:
    """What selects each layer."""
    if axis.labels is None:
        return [str(k) for k in range(axis.size)]
    with contextlib.suppress(ImportError):
        if dates := _dates(axis):
            return dates
    if axis.labels.dtype.kind in "fm" or "scale_factor" in axis.attrs:
        digits = 7 if axis.labels.dtype.itemsize <= 4 else 12
        return [f"{v:.{digits}g}" for v in np.asarray(axis.positions)]
    return _texts(axis)


def _texts(axis: Dimension) -> list[str]:
    labels = np.asarray(axis.labels).tolist()
    return [
        (v.decode(errors="replace") if isinstance(v, bytes) else str(v)).strip() for v in labels
    ]


def _dates(axis: Dimension) -> list[str]:
    """The coordinate in ISO 8601, if it holds dates."""
    labels, units = np.asarray(axis.labels), str(axis.attrs.get("units", ""))
    if labels.dtype.kind == "M":
        return [str(v).removesuffix(".000") for v in labels.astype("datetime64[ms]")]
    if " since " in units and axis.positions is not None:
        cftime = require("cftime", "netcdf", "selecting by date")
        with contextlib.suppress(ValueError, OverflowError):  # Such as "months since".
            calendar = axis.attrs.get("calendar", "standard")
            labels = np.asarray(cftime.num2date(axis.positions, units, calendar))
    return [v.isoformat() for v in labels if hasattr(v, "isoformat")]


def _fields(date: object) -> tuple[float, ...]:
    """Year, month and so on, as far as they are given."""
    match = re.fullmatch(_DATE + r"(?:Z|\+00:00)?", str(date).strip())
    return tuple(round(float(part), 3) for part in match.groups() if part) if match else ()


def matching(axis: Dimension, wanted: Any) -> list[int]:
    """The indices of the layers that have this coordinate."""
    text, positions = str(wanted).strip(), axis.positions
    found: list[int] = []
    if axis.labels is None:
        found = [int(text)] if text.isdecimal() and int(text) < axis.size else []
    elif positions is not None and axis.labels.dtype.kind != "M":
        with contextlib.suppress(ValueError):
            duration = isinstance(wanted, np.timedelta64) or hasattr(wanted, "total_seconds")
            number = wanted / np.timedelta64(1, "D") if duration else float(text)
            gaps = np.nan_to_num(np.abs(positions - number), nan=np.inf)
            # Whole numbers, such as seconds or 20200131, may differ by less than float32 tells.
            exact = number % 1 == 0 and (positions % 1 == 0).all()
            close = gaps <= (0 if exact else _SINGLE * abs(number))
            found = np.flatnonzero(close & (gaps == gaps.min()) & np.isfinite(gaps)).tolist()
    else:
        found = [i for i, label in enumerate(_texts(axis)) if label in (text, f"{text}.0")]
    if not found and axis.labels is not None and (date := _fields(text)):
        found = [i for i, d in enumerate(_dates(axis)) if _fields(d)[: len(date)] == date]
    return found


def find(axis: Dimension, wanted: Any) -> int:
    """The index of the one layer that has this coordinate."""
    if len(found := matching(axis, wanted)) != 1:
        count = f"{len(found)} layers" if found else "no layer"
        raise ChoiceError(
            "it has {count} with {name}={text}; pass `select=` with {hint}",
            count=count,
            name=axis.name,
            text=str(wanted).strip(),
            hint=hint([axis]),
        )
    return found[0]
