"""One common axis for the matching axes of all inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beckmann._align.axes import Mismatch, differ
from beckmann._align.move import Index, Shares
from beckmann._base.arrays import Host
from beckmann._raster.axes import Axis
from beckmann._raster.lattice import DRIFT, EXACT, ROUNDED, off_lattice, parts_of_step
from beckmann._raster.units import rounded

SAME_STEP = 1e-4
"""Headers hold cell sizes to about six digits, and some to five."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Span:
    """A common axis. Its coordinate rises with the index."""

    size: int
    step: float | None
    start: float | None
    indices: list[Index]
    """For each input."""
    shares: Sequence[Shares | None] = ()
    """For each input, if any is resampled."""
    places: Host | None = None
    """Only where they are uneven."""
    seam: bool = False
    """Whether longitudes were taken modulo 360."""


def places_of(axis: Axis) -> Host:
    """Those of an axis that has them."""
    assert axis.places is not None
    return axis.places


def cell_by_cell(axes: Sequence[Axis]) -> Span:
    """Axes of one length, matched in the order of their coordinates."""
    indices = []
    for axis in axes:
        key = (axis.sign or 1) * np.arange(axis.size) if axis.places is None else axis.places
        indices.append(np.argsort(np.argsort(key, kind="stable")))
    start = next((float(axis.places.min()) for axis in axes if axis.places is not None), None)
    step = next((axis.step for axis in axes if axis.step), None)
    return Span(size=axes[0].size, step=step, start=start, indices=indices)


def check_steps(axes: Sequence[Axis], label: str, unit: str, tolerance: float = SAME_STEP) -> None:
    """Refuse axes whose cells differ in size."""
    sized = [(axis.path, axis.step) for axis in axes if axis.step and axis.size > 1]
    for other in sized[1:]:
        if abs(other[1] / sized[0][1] - 1) > tolerance:
            a, b = ((p, f"cells of {h:.10g}{unit} along {label}") for p, h in (sized[0], other))
            raise differ("spacings", a, b)


def on_lattice(axes: Sequence[Axis], label: str, unit: str, *, exact: bool) -> Span:
    """The union of even axes on one lattice. With `exact`, no coordinate is rounded onto it."""
    firm = [axis for axis in axes if axis.size > 1 and not axis.listed]
    check_steps(firm, label, unit, EXACT if exact else SAME_STEP)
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
    zero = float(places_of(anchor)[0])
    offsets = [places_of(axis) - zero for axis in axes]
    step = step or _divisor(axes, np.unique(np.concatenate(offsets)), exact=exact)
    cells = [np.round(offset / step) for offset in offsets]
    for axis, offset, cell in zip(axes, offsets, cells, strict=True):
        error = off_lattice(offset / step)
        noise = min((axis.noise + anchor.noise) / step, ROUNDED)
        if error.max() > (EXACT + DRIFT * np.abs(cell).max() if exact else ROUNDED) + noise:
            place = abs(places_of(axis)[error.argmax()])
            lattice = f"cells {step:.10g}{unit} apart along {label}"
            stray = f"one {error.max():.2g} of a cell off that lattice, {place:.10g} from 0"
            raise differ("origins", (anchor.path, lattice), (axis.path, stray))
    low, high = min(c.min() for c in cells), max(c.max() for c in cells)
    indices = [np.minimum(cell - low, 2**62).astype(np.intp) for cell in cells]
    size, start = int(high - low) + 1, zero + low * step
    return Span(size=size, step=step, start=start, indices=indices, seam=bool(wrapped))


def _divisor(axes: Sequence[Axis], offsets: Host, *, exact: bool) -> float:
    """The largest step that reaches every listed cell. Failing that, the least step shown."""
    shown = [axis.step for axis in axes if axis.step and axis.size > 1]
    extent = float(np.ptp(offsets))
    if not shown:
        stated = next((axis.step for axis in axes if axis.step), 1.0)
        fits = off_lattice(offsets / stated).max() <= EXACT
        if extent <= EXACT * stated or (fits and not any(axis.listed for axis in axes)):
            return stated
        gaps = np.diff(offsets)
        shown = [float(gaps[gaps > EXACT * extent].min())]
    base = next(step for step in shown if step <= min(shown) * (1 + SAME_STEP))
    parts = parts_of_step(offsets / base, exact=exact)
    return base if parts == 1 and base in [a.step for a in axes] else rounded(base / parts)


def wrap_longitudes(axes: Sequence[Axis], step: float | None) -> list[Axis] | None:
    """Longitudes in one turn of the globe, cut where that parts no region. None if they are."""
    if not any(axis.longitude for axis in axes):
        return None
    cell = step or min((axis.step for axis in axes if axis.step and axis.size > 1), default=1.0)
    slack = ROUNDED * cell if step else EXACT
    ends = np.array([(places_of(axis).min(), places_of(axis).max()) for axis in axes])
    if np.ptp(ends, axis=0).max() <= slack:
        return None
    turn = round(360 / cell) * cell
    turn = turn if step and abs(turn / 360 - 1) <= SAME_STEP else 360.0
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
    turns = [np.floor((places_of(axis) - start + slack) / turn) for axis in axes]
    turns = [count - turns[0].min() for count in turns] if not np.ptp(turns[0]) else turns
    if not any(count.any() for count in turns):
        return None
    return [replace(a, places=places_of(a) - turn * n) for a, n in zip(axes, turns, strict=True)]


def on_positions(axes: Sequence[Axis]) -> Span:
    """The union of the positions of lines."""
    wrapped = wrap_longitudes(axes, None)
    axes = wrapped or axes
    places = np.unique(np.concatenate([places_of(axis) for axis in axes]))
    # A change of unit leaves equal positions a few roundings apart.
    places = places[np.diff(places, prepend=-np.inf) > 4 * np.spacing(np.abs(places))]
    indices = [np.searchsorted(places, places_of(axis), side="right") - 1 for axis in axes]
    size, start = len(places), float(places[0])
    step, uneven = (float(np.ptp(places)) / (size - 1), places) if size > 1 else (1.0, None)
    return Span(
        size=size, step=step, start=start, indices=indices, places=uneven, seam=bool(wrapped)
    )


def on_longest(axes: Sequence[Axis], label: str, *, gaps: bool) -> Span:
    """Uneven axes of a grid, each a part of the longest. Without `gaps`, only tables may skip."""
    longest = max(axes, key=lambda axis: axis.size)
    places = np.sort(places_of(longest))
    if not np.diff(places).all():
        raise Mismatch(
            f"{longest.path} repeats a coordinate along {label}", "remove or sum the copies"
        )
    indices = []
    for axis in axes:
        index = np.searchsorted((places[1:] + places[:-1]) / 2, places_of(axis))
        off = np.abs(places[index] - places_of(axis)).max() > ROUNDED * np.diff(places).min()
        skips = not (gaps or axis.listed) and np.ptp(index) >= len(index)
        if off or skips or len(np.unique(index)) < len(index):
            a, b = (longest.path, f"uneven ones along {label}"), (axis.path, "others")
            raise differ("coordinates", a, b)
        indices.append(index)
    return Span(
        size=len(places), step=longest.step, start=float(places[0]), indices=indices, places=places
    )
