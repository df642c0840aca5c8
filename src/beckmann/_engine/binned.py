"""Many points, shared among the cells of a grid that is refined until the distance settles.

Each point goes to the corners of its cell by multilinear weights ("cloud in cell"), which keeps
its mean place. So a smooth potential sees the change only to second order.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from beckmann._base import fitted
from beckmann._base.arrays import Host
from beckmann._engine.points import PointSets
from beckmann._engine.request import Arrays, Compute, Request, Want
from beckmann._engine.result import Part, Result
from beckmann._engine.true_bounds import is_quick_to_prove, true_bounds
from beckmann._problem.domains import Sphere
from beckmann._problem.options import Options
from beckmann._problem.progress import Level

FIRST_SIDE = {1: 1024, 2: 64, 3: 16}
"""The longest side of the first grid, by the number of axes."""
QUICK_CELLS, MAX_CELLS, MAX_SIDE = 2**19, 2**24, 2**16
"""Beyond `QUICK_CELLS`, a grid is tried only if the value may yet settle within the two limits."""
SOLVER_SHARE, CHANGE_SHARE = 1 / 3, 1 / 2
"""The shares of `tol` for each grid's solve, and for the effect of the last refinement."""


class Binned(NamedTuple):
    """Two sets of points on a grid."""

    source: Arrays
    options: Options
    """The options that give the grid its spacing, or its sphere."""
    width: float
    """The longest side of a cell, in the user's unit."""
    charge: Callable[[], float]
    """Gives a bound on the work of moving the points to the grid."""


def on_binned_points(
    request: Request, items: Host, *, source: PointSets, compute: Compute, is_last: bool
) -> Iterator[Part]:
    """Answer a pair of point sets on the first grid that settles its distance.

    If none does, the pair is left to the next method after the quick grids. Only if this method
    `is_last` are larger grids tried, and the last value is then given with a warning.
    """
    ndim, tol = len(source.places.coordinates), request.options.tol
    options = replace(request.options, tol=tol * SOLVER_SHARE, normalize=False, ndim=ndim)
    value, error, levels, side = math.inf, math.inf, list[Level](), FIRST_SIDE[ndim]
    while True:
        binned = _binned(source, options, side)
        result = compute(binned.source, binned.options, Want.FIELDS, cancel=request.cancel)
        levels += result.levels[-1:]
        previous, value, cells = value, float(result.distance[0]), result.geometry.cells
        hidden = _hidden_error(binned, result)
        earlier, error = error, max(abs(value - previous), hidden)
        allowed = CHANGE_SHARE * tol * value
        # The error falls with the first power of the cells' width at worst, and else the second.
        rate = float(np.clip(earlier / error, 2, 4)) if 0 < error < math.inf else 4.0
        doublings = int(math.log(MAX_CELLS / cells, 2**ndim))
        gives_up = cells >= QUICK_CELLS and (not is_last or error > allowed * rate**doublings)
        if error <= allowed or gives_up or side >= MAX_SIDE:
            break
        # Of the grids that cannot settle it, only the last is needed, to compare the next with.
        side, cells, hidden = 2 * side, cells * 2**ndim, hidden / 4
        while hidden > 4 * allowed and cells * 2**ndim <= QUICK_CELLS:
            side, cells, hidden = 2 * side, cells * 2**ndim, hidden / 4
    converged = result.converged & (error <= allowed)
    if is_last or converged[0]:
        yield Part(
            items=items,
            distance=result.distance,
            converged=converged,
            method="prox-pdhg" if levels else "binned",
            levels=tuple(levels),
            find_bounds=partial(_bounds, source, options, side=side, value=value, compute=compute),
            limit="was not reached{where} on any grid that is worth trying: {between}. Raise "
            "`tol=`, or use fewer points",
        )


def _hidden_error(binned: Binned, result: Result) -> float:
    """An estimate of the error that two grids may share, so that their values agree by chance."""
    from scipy.ndimage import uniform_filter

    a, b = binned.source.inputs
    work = np.sqrt(np.square(result.fields.flux).sum(axis=0))
    # Mass that cancels within a cell still moves. As on a coarse level, that adds in squares.
    cancelled = np.hypot(work, fitted.HIDDEN_MOVE * np.minimum(a, b)) - work
    # A point is lone if it makes most of the flux around it.
    moved = a - b - result.fields.unmoved
    spikes = np.abs(moved - uniform_filter(moved))
    lone = spikes * (spikes / (work + spikes + np.finfo(float).tiny)) ** 3
    return binned.width * float(cancelled.sum() + fitted.LONE_MOVE[a.ndim] * lone.sum())


def _bounds(
    source: PointSets, options: Options, *, side: int, value: float, compute: Compute
) -> tuple[float, float]:
    """Bounds on the true distance, from the finest grid up to `side` that is quick to prove."""
    binned = _binned(source, options, side)
    if not is_quick_to_prove(grid := Request(binned.source, binned.options)):
        return _bounds(source, options, side=side // 2, value=value, compute=compute)
    return true_bounds(grid, value=value, charge=binned.charge(), compute=compute)


def _binned(source: PointSets, options: Options, side: int) -> Binned:
    """Share the points among the cells of a grid whose longest axis has `side` cells."""
    used, radius = np.flatnonzero(source.rho), source.places.radius
    rho, places = source.rho[used], source.places.coordinates.take(used, axis=1)
    shape: tuple[int, ...]
    if radius:
        places, sphere = _on_graticule(places, side, radius)
        steps = [math.radians(x[1] - x[0]) * radius for x in (sphere.lat, sphere.lon)]
        shape, options = (len(sphere.lat), len(sphere.lon)), replace(options, domain=sphere)
    else:
        places -= places.min(axis=1, keepdims=True)
        steps = [float(places.max()) / (side - 1) or 1.0] * len(places)
        places /= steps[0]
        shape, options = _sides(places.max(axis=1)), replace(options, spacing=steps[0])
    low = places.astype(np.intp)
    places -= low
    # What the last cell of an axis passes on is nothing, unless the axis is periodic.
    padded = tuple(n + 1 for n in shape)
    first = np.ravel_multi_index(((rho < 0).view(np.int8), *low), (2, *padded))
    both: Host = np.zeros(2 * math.prod(padded))
    for corner in itertools.product((0, 1), repeat=len(shape)):
        shares = (x if upper else 1 - x for x, upper in zip(places, corner, strict=True))
        offset = np.ravel_multi_index(corner, padded)
        both += np.bincount(first + offset, math.prod(shares, start=np.abs(rho)), len(both))
    both = both.reshape(2, *padded)
    if radius:
        both[..., 0] += both[..., -1]
    a, b = (x[tuple(map(slice, shape))] for x in both)
    if options.conserves:
        b = b * (a.sum() / b.sum())

    def charge() -> float:
        """The bound follows from the mean square of each move, by Jensen's inequality."""
        moves = np.sqrt(places * (1 - places)) * np.array(steps)[:, None]
        return float(
            np.linalg.norm(moves, 1 if options.metric == "cityblock" else 2, 0) @ np.abs(rho)
        )

    return Binned(source=Arrays(a, b), options=options, width=max(steps), charge=charge)


def _sides(extents: Host) -> tuple[int, ...]:
    """The numbers of cells that span some extents, given in cells, and that suit the FFT."""
    from scipy.fft import next_fast_len

    return tuple(next_fast_len(math.ceil(round(x, 6)) + 1, real=True) for x in extents)


def _on_graticule(places: Host, side: int, radius: float) -> tuple[Host, Sphere]:
    """A grid that holds the great circles between some points, and their rows and columns in it."""
    lon, lat = places[0] % 360, places[1]
    rising = np.sort(lon)
    gaps = np.diff(rising, prepend=rising[-1] - 360)
    lon, span = (lon - rising[gaps.argmax()]) % 360, 360 - gaps.max()
    if span >= 180:
        rows, columns = np.linspace(-90, 90, side // 2 + 1), np.arange(side) * (360 / side)
    else:
        ends = np.array([lat.min(), lat.max()])
        tops = np.degrees(np.arctan(np.tan(np.radians(ends)) / np.cos(np.radians(span / 2))))
        south, north = min(ends[0], tops[0]), max(ends[1], tops[1])
        least = max(north - south, span, 1e-9) / side
        south, north, span = max(south - least, -90), min(north + least, 90), span + least
        extents = np.array([north - south, span * math.cos(math.radians(south + north) / 2)])
        counts = _sides(extents * ((side - 1) / extents.max()))
        rows, columns = np.linspace(south, north, counts[0]), np.linspace(0, span, counts[1])
    indices = np.array([(lat - rows[0]) / (rows[1] - rows[0]), lon / columns[1] % len(columns)])
    return indices, Sphere(rows, columns, radius=radius)
