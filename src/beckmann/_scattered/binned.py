"""Many points, shared among the cells of a grid that is refined until the distance settles.

Each point goes to the corners of its cell by multilinear weights ("cloud in cell"), which keeps
its mean place. So a smooth potential sees the change only to second order.
"""

import itertools
import math
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from beckmann._base import fitted
from beckmann._base.arrays import Host
from beckmann._problem.domains import Sphere
from beckmann._problem.options import Options
from beckmann._problem.progress import Level
from beckmann._scattered.pair import Pair
from beckmann._solve import pipeline
from beckmann._solve.result import Result
from beckmann._solve.true_bounds import is_quick, true_bounds

FIRST_SIDE = {1: 1024, 2: 64, 3: 16}
"""By the number of axes: the longest side of the first grid."""
QUICK_CELLS, MAX_CELLS, MAX_SIDE = 2**19, 2**24, 2**16
"""Beyond the first, only a grid is tried on which the value may yet settle."""
SOLVER_SHARE, CHANGE_SHARE = 1 / 3, 1 / 2
"""Of `tol`: for each grid's solve, and for the last refinement's effect."""


class Answer(NamedTuple):
    """What a solution of points shows."""

    distance: float
    converged: bool
    method: str
    backend: str
    levels: tuple[Level, ...]
    bounds: Callable[[], Any]


class Shared(NamedTuple):
    """A pair on a grid."""

    setup: pipeline.Setup
    width: float
    """The longest side of a cell."""
    charge: Callable[[], float]
    """Gives the most work that it took to get there."""


def on_grids(pair: Pair, options: Options, cancel: threading.Event, *, quickly: bool) -> Answer:
    """The value on the first grid that settles it, or else on the last that is worth trying."""
    ndim, value, error, levels = len(pair.places.coordinates), math.inf, math.inf, list[Level]()
    solver = replace(options, tol=options.tol * SOLVER_SHARE, normalize=False, ndim=ndim)
    side = FIRST_SIDE[ndim]
    while True:
        shared = _shared(pair, solver, side)
        result, cells = pipeline.run(shared.setup, cancel=cancel), shared.setup.geometry.cells
        levels += result.levels[-1:]
        last, value = value, float(result.distance[0])
        hidden = _hidden(shared, result)
        earlier, error = error, max(abs(value - last), hidden)
        allowed = CHANGE_SHARE * options.tol * value
        # The error falls with the first power of the cells' width at worst, and else the second.
        rate = float(np.clip(earlier / error, 2, 4)) if 0 < error < math.inf else 4.0
        left = int(math.log(MAX_CELLS / cells, 2**ndim))
        hopeless = cells >= QUICK_CELLS and (quickly or error > allowed * rate**left)
        if error <= allowed or hopeless or side >= MAX_SIDE:
            break
        side *= 2
        # Of the grids that cannot settle it, only the last is needed, to compare the next with.
        while (hidden := hidden / 4) > 4 * allowed and (
            cells := cells << ndim
        ) << ndim <= QUICK_CELLS:
            side *= 2
    return Answer(
        distance=value,
        converged=bool(error <= allowed and result.converged.all()),
        method="prox-pdhg" if levels else "exact",
        backend=result.problem.place.backend.name,
        levels=tuple(levels),
        bounds=partial(_bounds, pair, solver, side, value),
    )


def _hidden(shared: Shared, result: Result) -> float:
    """The error that two grids may share, so that their values agree by chance."""
    from scipy.ndimage import uniform_filter

    a, b, *_ = shared.setup
    work = np.sqrt(np.square(result.flux).sum(axis=0))
    # What cancels within a cell rides on the work that the flux does there, as on coarse levels.
    riding = np.hypot(work, fitted.HIDDEN_MOVE * np.minimum(a, b)) - work
    # A point is lone if it makes most of the flux around it.
    moved = a - b - result.unmoved
    spikes = np.abs(moved - uniform_filter(moved))
    lone = spikes * (spikes / (work + spikes + np.finfo(float).tiny)) ** 3
    return shared.width * float(riding.sum() + fitted.LONE_MOVE[a.ndim] * lone.sum())


def _bounds(pair: Pair, options: Options, side: int, value: float) -> tuple[float, float]:
    while not is_quick((shared := _shared(pair, options, side)).setup):
        side //= 2
    return true_bounds(shared.setup, value=value, charge=shared.charge())


def _shared(pair: Pair, options: Options, side: int) -> Shared:
    """On a grid whose longest axis has `side` cells."""
    used, radius = np.flatnonzero(pair.rho), pair.places.radius
    rho, places = pair.rho[used], pair.places.coordinates.take(used, axis=1)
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
        """By Jensen's inequality, from the mean square of each point's move along each axis."""
        moves = np.sqrt(places * (1 - places)) * np.array(steps)[:, None]
        return float(
            np.linalg.norm(moves, 1 if options.metric == "cityblock" else 2, 0) @ np.abs(rho)
        )

    return Shared(pipeline.set_up(a, b, options), max(steps), charge)


def _sides(extents: Host) -> tuple[int, ...]:
    """Lengths that suit the FFT, for extents in cells."""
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
    found = np.array([(lat - rows[0]) / (rows[1] - rows[0]), lon / columns[1] % len(columns)])
    return found, Sphere(rows, columns, radius=radius)
