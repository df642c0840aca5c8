"""One common axis for the matching axes of all inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beckmann._align.axes import SNAP, Axis, Places, differ
from beckmann._align.move import Index
from beckmann._raster.units import rounded

RESAMPLE = "resample one onto the other's grid"
EXACT = 1e-6
"""The share of a cell that arithmetic on coordinates may lose."""

_SAME_STEP = 1e-4
"""Headers hold cell sizes to about six digits, and some to five."""
_DRIFT = 1e-8
"""Tables give their step to nine digits, which places a far cell less well."""
_MAX_DIVISOR = 10_000
"""Points that need a lattice finer than this, against the step they show, are on none."""
_SHORT_AXIS = 4096
"""Up to this many cells, refining a lattice is preferred to rounding coordinates onto it."""


@dataclass(frozen=True, eq=False)
class Span:
    """A common axis. Its coordinate rises with the index."""

    size: int
    step: float | None
    start: float | None
    indices: list[Index]
    """For each input."""
    places: Places | None = None
    """Only where they are uneven."""
    seam: bool = False
    """Whether longitudes were taken modulo 360."""


def _places(axis: Axis) -> Places:
    assert axis.places is not None
    return axis.places


def cell_by_cell(axes: Sequence[Axis]) -> Span:
    """Axes of one length, matched in the order of their coordinates."""
    indices = []
    for axis in axes:
        key = (axis.sign or 1) * np.arange(axis.size) if axis.places is None else axis.places
        indices.append(np.argsort(np.argsort(key, kind="stable")))
    start = next((float(axis.places.min()) for axis in axes if axis.places is not None), None)
    return Span(axes[0].size, next((axis.step for axis in axes if axis.step), None), start, indices)


def check_steps(axes: Sequence[Axis], label: str, unit: str, tolerance: float = _SAME_STEP) -> None:
    """Refuse axes whose cells differ in size."""
    sized = [(axis.path, axis.step) for axis in axes if axis.step and axis.size > 1]
    for other in sized[1:]:
        if abs(other[1] / sized[0][1] - 1) > tolerance:
            a, b = ((p, f"cells of {h:.10g}{unit} along {label}") for p, h in (sized[0], other))
            raise differ("spacings", a, b, RESAMPLE)


def on_lattice(axes: Sequence[Axis], label: str, unit: str, *, exact: bool) -> Span:
    """The union of even axes on one lattice. With `exact`, no coordinate is rounded onto it."""
    firm = [axis for axis in axes if axis.size > 1 and not axis.listed]
    check_steps(firm, label, unit, EXACT if exact else _SAME_STEP)
    step = firm[0].step if firm else None
    if step:  # Without the jitter of stored coordinates, and the drift of rounded cell sizes.
        axes = [
            replace(a, places=a.places[0] + a.sign * step * np.arange(a.size))
            if a in firm and a.places is not None and not exact
            else a
            for a in axes
        ]
    wrapped = wrap_longitudes(axes, step)
    axes = wrapped or axes
    anchor = next((axis for axis in axes if axis.size > 1 and not axis.listed), axes[0])
    zero = float(_places(anchor)[0])
    offsets = [_places(axis) - zero for axis in axes]
    step = step or _divisor(axes, np.unique(np.concatenate(offsets)), exact=exact)
    cells = [np.round(offset / step) for offset in offsets]
    for axis, offset, cell in zip(axes, offsets, cells, strict=True):
        error = np.abs(offset / step - cell)
        noise = min((axis.noise + anchor.noise) / step, SNAP)
        if error.max() > (EXACT + _DRIFT * np.abs(cell).max() if exact else SNAP) + noise:
            place = abs(_places(axis)[error.argmax()])
            raise differ(
                "origins",
                (anchor.path, f"cells {step:.10g}{unit} apart along {label}"),
                (
                    axis.path,
                    f"one {error.max():.2g} of a cell off that lattice, {place:.10g} from 0",
                ),
                RESAMPLE,
            )
    low, high = min(c.min() for c in cells), max(c.max() for c in cells)
    indices = [np.minimum(cell - low, 2**62).astype(np.intp) for cell in cells]
    return Span(int(high - low) + 1, step, zero + low * step, indices, seam=bool(wrapped))


def _divisor(axes: Sequence[Axis], offsets: Places, *, exact: bool) -> float:
    """The largest step that reaches every listed cell. Failing that, the least step shown."""
    shown = [axis.step for axis in axes if axis.step and axis.size > 1]
    extent = float(np.ptp(offsets))
    if not shown:
        stated = next((axis.step for axis in axes if axis.step), 1.0)
        fits = np.abs(offsets / stated - np.round(offsets / stated)).max() <= EXACT
        if extent <= EXACT * stated or (fits and not any(axis.listed for axis in axes)):
            return stated
        gaps = np.diff(offsets)
        shown = [float(gaps[gaps > EXACT * extent].min())]
    base = next(step for step in shown if step <= min(shown) * (1 + _SAME_STEP))
    ratios = offsets / base

    def first(limit: float, tolerance: float, *, shrinking: bool) -> int | None:
        for m in range(1, int(min(max(limit, 1), _MAX_DIVISOR)) + 1):
            allowed = tolerance / m**2 if shrinking else tolerance
            scaled = ratios * m
            if (np.abs(scaled - np.round(scaled)) <= allowed + _DRIFT * np.abs(scaled)).all():
                return m
        return None

    parts = first(_SHORT_AXIS * base / extent, EXACT, shrinking=False)
    if not (parts or exact):
        parts = first(16, SNAP, shrinking=True) or first(_MAX_DIVISOR, EXACT, shrinking=False)
    return (
        base
        if parts in (None, 1) and base in [a.step for a in axes]
        else rounded(base / (parts or 1))
    )


def wrap_longitudes(axes: Sequence[Axis], step: float | None) -> list[Axis] | None:
    """Longitudes in one turn of the globe, cut where that parts no region. None if they are."""
    if not any(axis.longitude for axis in axes):
        return None
    cell = step or min((axis.step for axis in axes if axis.step and axis.size > 1), default=1.0)
    slack = SNAP * cell if step else EXACT
    ends = np.array([(_places(axis).min(), _places(axis).max()) for axis in axes])
    if np.ptp(ends, axis=0).max() <= slack:
        return None
    turn = round(360 / cell) * cell
    turn = turn if step and abs(turn / 360 - 1) <= _SAME_STEP else 360.0
    west, width = ends[:, 0], ends[:, 1] - ends[:, 0]
    listed = np.array([axis.listed for axis in axes])
    # A table that lists both sides of its own seam seems to span the globe.
    whole = np.where(listed, width > turn / 2, width >= turn - cell - slack)
    regions = ends[~whole]

    def cuts(start: float) -> bool:
        return bool(((regions[:, 0] - start + slack) % turn + width[~whole] >= turn).any())

    def extent(start: float) -> float:
        return round(float(((regions[:, 0] - start + slack) % turn + width[~whole]).max()), 6)

    seams = [start for start in west[whole & ~listed] if not cuts(start)]
    if seams or not len(regions):
        start = (seams or west)[0]
    else:
        start = min(regions[:, 0], key=extent)
        if whole.any() and extent(start) < turn:  # The seam goes opposite the regions.
            start -= (turn - extent(start)) / 2 // cell * cell
    turns = [np.floor((_places(axis) - start + slack) / turn) for axis in axes]
    turns = [count - turns[0].min() for count in turns] if not np.ptp(turns[0]) else turns
    if not any(count.any() for count in turns):
        return None
    return [replace(a, places=_places(a) - turn * n) for a, n in zip(axes, turns, strict=True)]


def on_positions(axes: Sequence[Axis]) -> Span:
    """The union of the positions of lines."""
    wrapped = wrap_longitudes(axes, None)
    axes = wrapped or axes
    places = np.unique(np.concatenate([_places(axis) for axis in axes]))
    # A change of unit leaves equal positions a few roundings apart.
    places = places[np.diff(places, prepend=-np.inf) > 4 * np.spacing(np.abs(places))]
    indices = [np.searchsorted(places, _places(axis), side="right") - 1 for axis in axes]
    step = float(np.ptp(places)) / (len(places) - 1) if len(places) > 1 else 1.0
    uneven = places if len(places) > 1 else None
    return Span(len(places), step, float(places[0]), indices, uneven, bool(wrapped))


def on_longest(axes: Sequence[Axis], label: str) -> Span:
    """Uneven axes of a grid, each of which is a part of the longest."""
    longest = max(axes, key=lambda axis: axis.size)
    places = np.sort(_places(longest))
    if not np.diff(places).all():
        raise ValueError(
            f"{longest.path} repeats a coordinate along {label}; remove or sum the copies"
        )
    indices = []
    for axis in axes:
        index = np.searchsorted((places[1:] + places[:-1]) / 2, _places(axis))
        off = np.abs(places[index] - _places(axis)).max() > SNAP * np.diff(places).min()
        if off or len(np.unique(index)) < len(index):
            a, b = (longest.path, f"uneven ones along {label}"), (axis.path, "others")
            raise differ("coordinates", a, b, RESAMPLE)
        indices.append(index)
    return Span(len(places), longest.step, float(places[0]), indices, places)
