"""A common axis for cells of other sizes or offsets, which share out their mass by overlap."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beckmann._align.move import Index, Shares
from beckmann._align.spans import SAME_STEP, Span, places_of, wrap_longitudes
from beckmann._base.arrays import Host
from beckmann._grid.domain.sphere import cell_borders
from beckmann._problem.domain_checks import POLE_ROUNDING
from beckmann._raster.axes import Axis
from beckmann._raster.lattice import EXACT, ROUNDED


def on_coarsest(axes: Sequence[Axis], max_cells: int, *, sphere: bool, density: bool) -> Span:
    """The lattice of the first axis with the widest cells, extended to cover them all.

    On a `sphere`, latitudes overlap by their true areas. A `density` keeps its integral.
    """
    centres, indices = map(list, zip(*map(_centres, axes), strict=True))
    steps = [float(np.ptp(x)) / (len(x) - 1) for x in centres]
    lead = next(k for k, step in enumerate(steps) if step * (1 + SAME_STEP) >= max(steps))
    step, longitude = axes[lead].step or steps[lead], any(axis.longitude for axis in axes)
    wrapped = wrap_longitudes(axes, step)
    starts = [places_of(axis).min() for axis in wrapped or axes]
    if wrapped:
        centres = [
            x + 360 * round((at - x[0]) / 360) for x, at in zip(centres, starts, strict=True)
        ]
    slack, own = ROUNDED * min(steps), centres[lead]
    low = min(cell_borders(x)[0] for x in centres) + slack
    high = max(cell_borders(x)[-1] for x in centres) - slack
    ends, gaps = cell_borders(own)[[0, -1]], np.diff(own)[[0, -1]]
    before, after = map(math.ceil, np.array([ends[0] - low, high - ends[1]]) / gaps)
    size, latitudes = before + len(own) + after, sphere and not longitude
    for axis in axes if latitudes else ():
        if np.abs(places_of(axis)).max() > 90 + POLE_ROUNDING:
            raise ValueError(f"{axis.path} reaches beyond a pole; give it coordinates in degrees")
    if longitude and size * step > 360 + slack:  # The circle closes, on a whole number of cells.
        turn = max(math.floor(360 / step * (1 + SAME_STEP)), 2)
        step = 360 / turn
        start = own[0] + step * round((min(starts) - own[0]) / step)
        before, after = math.ceil((start - low) / step), math.ceil((high - start) / step)
        before = turn * math.ceil(before / turn)
        cells = start + step * np.arange(-before, max(after + 1, turn))
        places = cells[before : before + turn]
    elif size > max_cells:  # For the caller to refuse.
        return Span(size=size, step=step, start=low, indices=indices)
    else:
        ahead, behind = gaps[0] * np.arange(-before, 0), gaps[1] * np.arange(1, after + 1)
        cells = np.concatenate([own[0] + ahead, own, own[-1] + behind])
        places = cells = cells[np.abs(cells) <= 90 + POLE_ROUNDING] if latitudes else cells
    shares: list[Shares | None] = []
    for k, x in enumerate(centres):
        nearest = np.searchsorted(cell_borders(cells)[1:-1], x)
        if np.abs(cells[nearest] - x).max() <= slack and (np.diff(nearest) == 1).all():
            indices[k] = nearest[indices[k]] % len(places)
            shares.append(None)
        else:
            shares.append(_shares(x, cells, len(places), latitudes=latitudes, density=density))
    return Span(
        size=len(places),
        step=step,
        start=float(places[0]),
        indices=indices,
        shares=shares,
        places=places if latitudes else None,
        seam=bool(wrapped),
    )


def fitted(axes: Sequence[Axis], fit: str) -> Span:
    """Axes without coordinates, padded at their ends to the longest or resized to the shortest."""
    size = (max if fit == "pad" else min)(axis.size for axis in axes)
    step = next((axis.step for axis in axes if axis.step), None)
    indices = [np.arange(axis.size)[:: axis.sign or 1] for axis in axes]
    span = Span(size=size, step=step, start=None, indices=indices)
    if fit == "pad":
        return span
    cells = np.arange(size) + 0.5
    shares = [
        _shares((np.arange(a.size) + 0.5) * size / a.size, cells, size) if a.size > size else None
        for a in axes
    ]
    return replace(span, shares=shares)


def _centres(axis: Axis) -> tuple[Host, Index]:
    """Rising, without jitter or a repeated meridian, and which of them each stored cell is."""
    places, index = np.unique(places_of(axis), return_inverse=True)
    if axis.gaussian or not axis.is_even(ROUNDED):
        return places, index
    places, step = np.linspace(places[0], places[-1], len(places), retstep=True)
    turn = round(360 / step)
    if axis.longitude and len(places) > turn > 1 and abs(turn * step - 360) <= ROUNDED * step:
        return places[:turn], index % turn
    return places, index


def _shares(
    centres: Host, cells: Host, size: int, *, latitudes: bool = False, density: bool = False
) -> Shares:
    """From some cells to others, which repeat after `size`. The outermost take what is beyond."""
    from scipy.sparse import csr_array

    own, common = cell_borders(centres), cell_borders(cells)
    if latitudes:
        own, common = (np.sin(np.radians(x.clip(-90, 90))) for x in (own, common))
    cuts = np.union1d(own, common[1:-1].clip(own[0], own[-1]))
    source, target = (np.searchsorted(x[1:-1], cuts[:-1], side="right") for x in (own, common))
    part = np.diff(cuts) / np.diff(own)[source]
    real = part > EXACT  # The others are slivers that rounding made.
    source, target, part = source[real], target[real], part[real]
    part /= np.bincount(source, part)[source]
    squares = np.bincount(source, part * (cells[target] - centres[source]) ** 2)
    if density:
        part *= np.diff(own)[source] / np.diff(common)[target]
    step = float(np.diff(cell_borders(cells)).mean())
    matrix = csr_array((part, (target % size, source)), shape=(size, len(centres)))
    return Shares(matrix=matrix, reach=math.sqrt(squares.max()) / step, extent=np.ptp(own) / step)
