"""Inputs that need not fit in memory, such as memory maps and Dask's arrays.

Each try reads both inputs once, chunk by chunk and where they lie. Only their sums over blocks of
cells come here. If no coarse level settles the distance, the inputs are loaded if they fit, and
else the blocks stand for the cells.
"""

import importlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Field, Host
from beckmann._base.lazy import compute_all, is_lazy, is_stored
from beckmann._base.machine import check_memory, free_memory
from beckmann._engine.memory import BASE_BYTES, check_room, footprint
from beckmann._engine.pyramid import Base, Pyramids, base_of, block_sums, on_base
from beckmann._engine.request import Arrays, Compute, Request, Source, Want, place_for
from beckmann._engine.result import Part
from beckmann._engine.true_bounds import is_quick_to_prove, true_bounds
from beckmann._grid.geometry import Geometry
from beckmann._grid.haar import moment_count
from beckmann._grid.input_passes import Summary
from beckmann._problem.inputs import Layout, examine
from beckmann._problem.options import Options
from beckmann._problem.progress import Progress
from beckmann._problem.value_checks import check_balance, check_values

LARGE_CELLS = 2**24
"""A smaller input is quicker to load whole."""
FIRST_CELLS = 2**20
"""The most blocks of the first try. They settle smooth inputs, in well under 1 GB."""
MEMORY_SHARE = 0.6
"""The share of the free memory that a further try may take."""
STRIP_CELLS = 2**24
"""A memory map is read in strips of about this size, after each of which progress is told."""


def is_large(geometry: Geometry) -> bool:
    """Whether inputs on this grid are worth reading in chunks."""
    return geometry.cells >= LARGE_CELLS


class Chunks(Source):
    """Two inputs of which at least one is on disk or in Dask. Pairs are solved one by one."""

    def __init__(self, a: Array, b: Array, *, ndim: int | None, names: tuple[str, str]) -> None:
        blank = (
            np.broadcast_to(np.zeros((), x.dtype), x.shape) if is_stored(x) else x for x in (a, b)
        )
        super().__init__(Arrays(*blank, ndim=ndim, names=names).layout)
        self.inputs = a, b
        self.last_read: list[Pyramids] = []
        """The masses of the blocks that were read last, on the host, for one pair."""

    def batches(self) -> Iterable[Host]:
        return np.arange(self.layout.size)[:, None]

    def pair(self, item: int) -> tuple[list[Array], Layout]:
        """The two unread inputs of one item, and their layout."""
        layout = self.layout
        index = np.unravel_index(item, layout.batch)
        inputs = [
            x[tuple(i % n for i, n in zip(index[len(index) - len(batch) :], batch, strict=True))]
            for x, batch in zip(self.inputs, layout.batches, strict=True)
        ]
        names = layout.label(0, item), layout.label(1, item)
        return inputs, replace(layout, batch=(), batches=((), ()), names=names)

    def plan(self, request: Request) -> tuple[list[Base], bool]:
        """The base grids to try in turn, and whether a whole pair fits in memory.

        The first try is a quick one. Unless the pair fits, the finest that memory allows follows.
        """
        (a, b), layout = self.pair(0)
        geometry, ndim = request.geometry, len(request.geometry.shape)
        room = MEMORY_SHARE * free_memory()
        most = room / (BASE_BYTES[ndim] + 40 * moment_count(ndim))
        solving = footprint(layout, geometry, request.place.backend, request.options)
        fits = a.nbytes + b.nbytes + solving <= room
        tries = (base_of(geometry, n) for n in [min(FIRST_CELLS, most), *[most] * (not fits)])
        bases = {base.block: base for base in tries if base and base.cells <= 2 * most}
        return list(bases.values()), fits

    def pyramids(self, request: Request, items: Host, base: Base) -> list[Pyramids]:
        (inputs, layout), place, options = self.pair(items[0]), request.place, request.options
        levels = len(base.coarse.stencils(None))

        def tell(done: int, total: int) -> None:
            if options.callback:
                options.callback(Progress(0, levels, layout.grid, done, residual=1 - done / total))

        tasks = [_tasks(x, base, options) for x in inputs]
        sums, pyramids = compute_all([*tasks[0].flat, *tasks[1].flat], tell), []
        for name, of_input in zip(layout.names, tasks, strict=True):
            parts, lows = zip(*(sums.pop(0) for _ in of_input.flat), strict=True)
            moments = [_assembled(x, of_input.shape) for x in zip(*parts, strict=True)]
            mass = moments[0].sum().reshape(1)
            check_values(Summary(np.min(lows, axis=0), mass, mass), name, signed=False)
            wide = place.backend.widest_float(place.device)
            sent = on_base(
                place.backend.xp, tuple(place.send(x / mass, wide) for x in moments), base
            )
            pyramids.append(Pyramids(moments=sent, mass=np.ones(1), scale=mass))
        if not options.normalizes:
            check_balance(np.array([[x.scale[0] for x in pyramids]]), layout)
        self.last_read = [
            x._replace(moments=(place.download(x.moments[0][0, ...]),)) for x in pyramids
        ]
        return pyramids


def _tasks(x: Array, base: Base, options: Options) -> Host:
    """The work on each chunk of an input, in an array that is laid out as the chunks are."""
    block, weights = base.block, base.fine.weights
    x = x[tuple(slice(None) if n > 1 else 0 for n in x.shape)]
    sides = x.chunksize if is_lazy(x) else (STRIP_CELLS * len(x) // x.size, *x.shape[1:])
    sides = tuple(max(-(-n // block), 1) * block for n in sides)
    starts = [range(0, n, side) for n, side in zip(x.shape, sides, strict=True)]
    tasks = np.empty(list(map(len, starts)), object)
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
        by_row = None if weights is None else np.array(weights[first[0] :][: sides[0], :1])
        tasks.flat[k] = defer(chunk, block, by_row, backend)
    return tasks


def _summed(chunk: Any, block: int, weights: Host | None, backend: str) -> tuple[Field, Host]:
    """The moments of one chunk's blocks, and its least value. This may run on a worker."""
    chunk = np.asarray(np.ma.filled(chunk, 0))[None]
    layout = examine(chunk, chunk, chunk.ndim - 1)
    place = place_for(layout, Options(backend=backend, threads=1))
    moments, lows = block_sums(chunk, layout=layout, place=place, block=block, weights=weights)
    return moments, np.min(lows, axis=0)


def _assembled(parts: Iterable[Host], counts: tuple[int, ...]) -> Host:
    """One array from those of the chunks, of which there are `counts` along the grid's axes."""
    return np.block(np.fromiter(parts, object).reshape(counts).tolist())


def in_memory(request: Request, items: Host, *, source: Chunks, compute: Compute) -> Iterator[Part]:
    """Answer one item by loading its inputs. Only its numbers are kept."""
    (a, b), layout = source.pair(items[0])
    check_room(layout, request.geometry, request.place, request.options)
    (part,) = compute(Arrays(a, b, names=layout.names), request.options, Want.DISTANCE).parts
    yield replace(part, items=items, outcome=None, find_bounds=None)


def in_blocks(
    request: Request, items: Host, *, source: Chunks, base: Base, compute: Compute
) -> Iterator[Part]:
    """Answer one item roughly, with the blocks that were read last for its cells."""
    masses, geometry, block = [x.moments[0] for x in source.last_read], request.geometry, base.block
    unit = 1.0 if request.options.normalizes else np.mean([x.scale for x in source.last_read])
    blocks = _of_blocks(request, masses, block)
    (part,) = compute(blocks.source, blocks.options, Want.FIELDS).parts

    while not is_quick_to_prove(blocks) and geometry.count_blocks(2 * block):
        if any(n % 2 for n in masses[0].shape):
            break
        halves = [size for n in masses[0].shape for size in (n // 2, 2)]
        masses = [x.reshape(halves).sum(axis=tuple(range(1, len(halves), 2))) for x in masses]
        blocks = _of_blocks(request, masses, block := 2 * block)
    # Each input's mass is at most half a block from where the blocks have it. A sphere's last
    # block may have one more row.
    size = np.full(len(geometry.shape), block + 2)
    charge = float(geometry.ground.width(0 * size, size)) * geometry.unit
    bounds = true_bounds(blocks, value=float(part.distance[0]), charge=charge, compute=compute)
    yield Part(
        items=items,
        distance=part.distance * unit,
        converged=np.zeros(1, dtype=bool),
        method=part.method,
        levels=part.levels,
        mean_move=np.full(1, np.inf),
        find_bounds=partial(np.multiply, bounds, unit),
        limit="was not reached{where} on any grid that fits in memory: {between}. Raise `tol=`, "
        "or free more memory",
    )


def _of_blocks(request: Request, masses: list[Host], block: int) -> Request:
    """The problem whose cells are blocks that are `block` cells wide, with these masses."""
    shape, geometry = masses[0].shape, request.geometry
    a, b = (x.reshape(geometry.unsqueeze(shape, len(request.layout.grid))) for x in masses)
    blocks = Arrays(a, b, geometry=geometry.in_blocks(block, shape))
    return Request(blocks, replace(request.options, normalize=True))
