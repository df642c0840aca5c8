"""The labels that a domain's arrays came with, kept so that they are never silently misplaced."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from beckmann._base.arrays import Host
from beckmann._problem.domain_checks import UNEVEN


class Axis(NamedTuple):
    """The name and the coordinates of an axis, each where known."""

    name: Hashable | None
    places: Host | None


def axes_of(x: Any) -> tuple[Axis, ...]:
    """Those of a DataArray, a pandas object or a Raster. Plain arrays have none."""
    if hasattr(x, "dims") and hasattr(x, "coords"):
        return tuple(Axis(dim, np.array(x[dim]) if dim in x.coords else None) for dim in x.dims)
    if hasattr(x, "axes") and hasattr(x, "iloc"):
        return tuple(Axis(index.name, np.array(index)) for index in x.axes)
    return tuple(Axis(None, places) for places in getattr(x, "_coordinates", None) or ())


def check_order(name: str, own: Sequence[Axis], other: str, wanted: Sequence[Axis]) -> None:
    """Refuse an array whose labels say that its cells are not those of `other`'s last axes."""
    wanted = wanted[-len(own) :]
    if len(own) != len(wanted):
        return
    for k, (axis, model) in enumerate(zip(own, wanted, strict=True)):
        named_alike = axis.name is not None and axis.name == model.name
        if not named_alike and axis.name is not None and axis.name in [x.name for x in wanted]:
            fault = f"its dimensions are {tuple(x.name for x in own)}"
        elif axis.places is None or model.places is None or _same(axis.places, model.places):
            continue
        elif (named_alike and not _may_be_extended(axis.places, model.places)) or any(
            x.places is not None and _same(axis.places, x.places, any_order=True) for x in wanted
        ):
            fault = f"its axis {k} runs from {axis.places[0]} to {axis.places[-1]}"
        else:
            continue
        raise ValueError(
            f"{name} does not have the cells of {other} in the same order: {fault}; reorder it, "
            "as with transpose and reindex_like, or pass a plain array to pair cells by position"
        )


def _may_be_extended(x: Host, y: Host) -> bool:
    """Whether `x` can be what alignment makes of `y`: of another length, but of its direction."""
    if x.dtype.kind not in "iuf" or y.dtype.kind not in "iuf" or min(len(x), len(y)) < 2:
        return len(x) != len(y)
    return len(x) != len(y) and (x[1] > x[0]) == (y[1] > y[0])


def _same(x: Host, y: Host, *, any_order: bool = False) -> bool:
    if x.shape != y.shape:
        return False
    if x.dtype.kind not in "iuf" or y.dtype.kind not in "iuf" or len(x) < 2:
        return set(x.tolist()) == set(y.tolist()) if any_order else x.tolist() == y.tolist()
    x, y = x.astype(float), y.astype(float)
    slack = UNEVEN * np.abs(np.diff(y)).min()
    forms = [(x, y)]
    if max(np.ptp(x), np.ptp(y)) < 360:  # Longitudes may be counted from another meridian.
        forms.append(((x + slack) % 360, (y + slack) % 360))
    arranged = np.sort if any_order else np.asarray
    return any(np.allclose(arranged(p), arranged(q), rtol=0, atol=slack) for p, q in forms)
