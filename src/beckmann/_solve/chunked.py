"""The distance between inputs that need not fit in memory, from their sums over blocks.

Each try reads both inputs once, chunk by chunk and where they lie. Only the sums come here.
"""

import importlib
import itertools
import math
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Field, Host
from beckmann._base.lazy import compute_all, is_lazy, is_stored
from beckmann._base.machine import check_memory, free_memory
from beckmann._grid.haar import moment_count
from beckmann._grid.input_passes import Summary
from beckmann._problem.inputs import deliver, examine
from beckmann._problem.options import Options
from beckmann._problem.progress import Progress
from beckmann._problem.value_checks import check_balance, check_values
from beckmann._solve import pipeline
from beckmann._solve.dispatch import footprint
from beckmann._solve.number import BASE_BYTES, Distances, Pairs, distances
from beckmann._solve.pipeline import Setup, set_up
from beckmann._solve.true_bounds import is_quick, true_bounds, warn_with_bounds
from beckmann._solvers.coarse.pyramid import (
    Base,
    Pyramids,
    base_of,
    block_sums,
    difference,
    on_base,
)
from beckmann._solvers.coarse.settle import base_for, settle

LARGE_CELLS = 2**24
"""A smaller input is quicker to load whole."""
FIRST_CELLS = 2**20
"""The most blocks of the first try. They settle smooth inputs, in well under 1 GB."""
MEMORY_SHARE = 0.6
"""Of the free memory: what a further try may take."""
STRIP_CELLS = 2**24
"""A memory map is read in strips of about this size, after each of which progress is told."""


def chunked_setup(
    a: Array, b: Array, options: Options, names: tuple[str, str] = ("a", "b")
) -> Setup | None:
    """That of two large inputs on disk or in Dask, if a coarse level may give their distance."""
    both = [x for x in (a, b) if is_stored(x) or isinstance(x, np.ndarray)]
    if len(both) < 2 or not any(map(is_stored, both)):
        return None
    if math.prod(a.shape[-(options.ndim or 0) :]) < LARGE_CELLS:
        return None
    first, second = (np.broadcast_to(np.zeros((), x.dtype), x.shape) for x in both)
    setup = set_up(first, second, options, names=names)
    return setup._replace(a=a, b=b) if base_for(setup.geometry, options) else None


def distance_in_chunks(setup: Setup) -> Any:
    """The distances of a `chunked_setup` as the user gets them, one item after another."""
    layout, found = setup.layout, []
    for item, index in enumerate(np.ndindex(layout.batch)):
        a, b = (
            x[tuple(i % n for i, n in zip(index[::-1], own[::-1], strict=False))[::-1]]
            for x, own in zip(setup[:2], layout.batches, strict=True)
        )
        names = layout.label(0, item), layout.label(1, item)
        one = replace(layout, batch=(), batches=((), ()), names=names)
        own = in_chunks(setup._replace(a=a, b=b, layout=one))
        pipeline.warn_if_short(own.result)
        found.append(own.values)
    return deliver(layout, np.reshape(found, layout.batch))


def in_chunks(setup: Setup) -> Distances:
    """For one pair: a quick try, then the finest that memory allows. It warns if that fails."""
    a, b, layout, geometry, place, options = setup
    report, ndim = setup.dispatch(threading.Event()).report, len(geometry.shape)
    room = MEMORY_SHARE * (free_memory() or math.inf)
    most = room / (BASE_BYTES[ndim] + 40 * moment_count(ndim))
    fits = a.nbytes + b.nbytes + footprint(layout, geometry, place.backend, options) <= room
    tries = (base_of(geometry, n) for n in [min(FIRST_CELLS, most), *[most] * (not fits)])
    bases = {own.block: own for own in tries if own and own.cells <= 2 * most}
    for base in bases.values():
        with place.scope():
            (first, second), mass = _read(setup, base)
            masses = [place.download(x.moments[0][0, ...]) for x in (first, second)]
            both = difference(place.backend.xp, first, second)
            del first, second
            settled, _ = settle(both, options, base=base, place=place, report=report)
            del both
        settled = settled._replace(distance=settled.distance * mass)
        if converged := bool(np.isfinite(settled.distance[0])):
            break
    else:
        if fits or not bases:
            pipeline.check_room(setup)
            return distances(Pairs(set_up(a, b, options, names=layout.names)))
        rough = pipeline.run(_of_blocks(setup, masses, base.block))
        settled = settled._replace(distance=rough.distance * mass, levels=rough.levels)
        lower, upper = _bounds(setup, masses, base.block, value=float(rough.distance[0]))
        bounds = lower * mass, upper * mass
        warn_with_bounds(options.tol, bounds, grids="fits in memory", remedy="free more memory")
    return Distances(
        values=settled.distance, converged=np.array([converged]), settled=[settled], result=None
    )


def _read(setup: Setup, base: Base) -> tuple[list[Pyramids], float]:
    """Both inputs on a base grid at unit mass, and the mass that the distance is for."""
    _, _, layout, geometry, place, options = setup
    xp, levels = place.backend.xp, len(base.coarse.stencils(None))
    pieces = [_pieces(x, base, options) for x in setup[:2]]

    def tell(done: int, total: int) -> None:
        if options.callback:
            options.callback(Progress(0, levels, layout.grid, done, residual=1 - done / total))

    sums, found, masses = compute_all([*pieces[0].flat, *pieces[1].flat], tell), [], []
    for name, own in zip(layout.names, pieces, strict=True):
        parts, lows = zip(*(sums.pop(0) for _ in own.flat), strict=True)
        moments = []
        for k in range(moment_count(len(geometry.shape))):
            for index, part in zip(np.ndindex(own.shape), parts, strict=True):
                own[index] = part[k]
            moments.append(np.block(own.tolist()))
        mass = moments[0].sum().reshape(1)
        summary = Summary(np.min(lows, axis=0), mass, mass)
        check_values(summary, name, signed=False)
        wide = place.backend.widest_float(place.device)
        sent = tuple(place.send(x / mass, wide) for x in moments)
        found.append(Pyramids(moments=on_base(xp, sent, base), mass=np.ones(1)))
        masses.append(mass[0])
    if options.normalizes:
        return found, 1.0
    check_balance(np.array([masses]), layout)
    return found, float(np.mean(masses))


def _pieces(x: Array, base: Base, options: Options) -> Host:
    """The work on each chunk of an input, laid out as the chunks are."""
    block, weights = base.block, base.fine.weights
    x = x[tuple(slice(None) if n > 1 else 0 for n in x.shape)]
    sides = x.chunksize if is_lazy(x) else (STRIP_CELLS * len(x) // x.size, *x.shape[1:])
    sides = tuple(max(-(-n // block), 1) * block for n in sides)
    starts = [range(0, n, side) for n, side in zip(x.shape, sides, strict=True)]
    found = np.empty([len(own) for own in starts], object)
    defer: Callable[..., Any] = partial(partial, _summed)
    if is_lazy(x):
        size = math.prod(sides) * x.dtype.itemsize
        check_memory(f"chunks of {x.chunksize}", size, free_memory(), remedy="make them smaller")
        chunks = x.rechunk(sides).to_delayed().flat
        defer = importlib.import_module("dask").delayed(_summed)
    else:
        chunks = (x[first : first + sides[0]] for first in starts[0])
    # Any other backend's own arrays and devices have no place on a worker.
    backend = "numpy" if options.backend == "numpy" else "auto"
    for k, (chunk, first) in enumerate(zip(chunks, itertools.product(*starts), strict=True)):
        own = None if weights is None else np.array(weights[first[0] :][: sides[0], :1])
        found.flat[k] = defer(chunk, block, own, backend)
    return found


def _summed(chunk: Any, block: int, weights: Host | None, backend: str) -> tuple[Field, Host]:
    chunk = np.asarray(np.ma.filled(chunk, 0))[None]
    layout = examine(chunk, chunk, chunk.ndim - 1)
    place = pipeline.place_for(layout, Options(backend=backend, threads=1))
    moments, lows = block_sums(chunk, layout=layout, place=place, block=block, weights=weights)
    return moments, np.min(lows, axis=0)


def _of_blocks(setup: Setup, masses: list[Host], block: int) -> Setup:
    """The problem whose cells are the blocks."""
    a, b = masses
    grid = setup.geometry.unsqueeze(a.shape, len(setup.layout.grid))
    a, b = a.reshape(grid), b.reshape(grid)
    return setup._replace(
        a=a,
        b=b,
        layout=examine(a, b, None),
        geometry=setup.geometry.in_blocks(block, masses[0].shape),
        options=replace(setup.options, normalize=True),
    )


def _bounds(setup: Setup, masses: list[Host], block: int, *, value: float) -> tuple[float, float]:
    """At unit mass. Each input's is at most half a block from where the blocks have it."""
    geometry = setup.geometry
    while not is_quick(_of_blocks(setup, masses, block)) and geometry.count_blocks(2 * block):
        if any(n % 2 for n in masses[0].shape):
            break
        halves = [size for n in masses[0].shape for size in (n // 2, 2)]
        masses = [x.reshape(halves).sum(axis=tuple(range(1, len(halves), 2))) for x in masses]
        block *= 2
    size = np.full(len(geometry.shape), block + 2)  # A sphere's last block may have one more row.
    charge = float(geometry.ground.width(0 * size, size)) * geometry.unit
    return true_bounds(_of_blocks(setup, masses, block), value=value, charge=charge)
