"""A distance matrix in the making: its checked images, and which pairs are still open."""

import importlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._base.errors import InputError, require, warn
from beckmann._base.machine import check_memory, free_memory
from beckmann._collections.blocks import BlockSolver, PairBlock, Solved, solve_here
from beckmann._engine.compute import base_in_memory
from beckmann._engine.memory import check_room, footprint
from beckmann._engine.request import Request, Source
from beckmann._engine.result import warn_of_resolution
from beckmann._grid.geometry import Geometry
from beckmann._grid.haar import moment_count
from beckmann._grid.input_passes import Survey
from beckmann._problem.inputs import Layout, examine, working_copy
from beckmann._problem.options import Options
from beckmann._problem.value_checks import check_balance, check_values
from beckmann._raster.points import Points
from beckmann.backend import Backend
from beckmann.backend._registry import owner, workplace

Record = Callable[[Solved], None]
Blocks = Callable[[int, int], Iterator[PairBlock]]
"""Lists pairs, given the most for a block and the number of shares to split a remainder into."""

MEMORY = 2**30
"""The default of `memory`, in bytes."""
PYRAMID_SHARE = 0.5
"""The largest share of `memory` that keeps the images' pyramids from one pair to the next."""
HOST_BLOCK_CELLS, HOST_BLOCK_PAIRS = 2**21, 128
"""Larger blocks gain nothing on a CPU, and an interrupted run would lose more."""
STACK_CELLS = 2**16
"""Small images are read this many cells at a time, which stay in the cache."""


def check_matrix_room(rows: int, columns: int) -> None:
    """Refuse a matrix that cannot fit beside the copy that is handed out."""
    subject, remedy = f"{rows:,} x {columns:,} distances", "compare a part of the images at a time"
    check_memory(subject, 16 * rows * columns, free_memory(), remedy=remedy)


def common_layout(images: Sequence[Array], names: Sequence[str], options: Options) -> Layout:
    """The layout of one of some images, in the precision of them all. Each must be one grid."""
    ndim = images[0].ndim
    if options.ndim not in (None, ndim) or ndim > 3:
        raise InputError(
            "{name} has {ndim} axes, but each image must be one grid of `ndim={value}`; reshape "
            "the stack to (images, *grid)",
            name=names[0],
            ndim=ndim,
            value=options.ndim or "1, 2 or 3",
        )
    kinds: dict[object, tuple[Array, str]] = {}  # The first image of each kind stands for the rest.
    for x, name in zip(images, names, strict=True):
        kinds.setdefault((type(x), x.shape, x.dtype, str(x.device)), (x, name))
    each = [examine(images[0], x, None, (names[0], name)) for x, name in kinds.values()]
    return replace(each[0], dtype=max(x.dtype for x in each), eps=max(x.eps for x in each))


class Matrix:
    """The distances from the first `rows` images to the rest, or among all if none is left.

    The images are aligned arrays, or else sets of points.
    """

    def __init__(
        self, images: Sequence[Any], names: Sequence[str], options: Options, *, rows: int
    ) -> None:
        self.images, self.names, self.options = images, names, options
        self.geometry: Geometry | None = None
        """The grid of the images. Sets of points have none in common."""
        self._pyramid_bytes = 0
        if isinstance(images[0], Points):
            self.layout = examine(images[0].weights, images[0].weights, 1)
        else:
            self._check_images()
        others = len(images) - rows
        self.offset = rows if others else 0
        """Where the images of the columns start."""
        self.shape = rows, columns = rows, others or rows
        self.pairs = rows * columns if others else rows * (rows - 1) // 2
        self.done = self.short = 0
        """The pairs solved so far, and how many of them missed the tolerance."""
        self._first_short, self._may_be_off = "", False

    @cached_property
    def values(self) -> Host:
        """The distances, with NaN for open pairs. A search for neighbours never makes it."""
        check_matrix_room(*self.shape)
        values = np.full(self.shape, np.nan)
        if not self.offset:
            np.fill_diagonal(values, 0.0)
        return values

    def _check_images(self) -> None:
        """Refuse images that do not fit each other or the memory, or that hold bad values."""
        self.images = [owner(x).detach(x) for x in self.images]
        layout = common_layout(self.images, self.names, self.options)
        self.layout = replace(layout, names=(self.names[0], self.names[-1]))
        self.options = replace(self.options, ndim=len(layout.grid))
        pair = Request(Source(self.layout), self.options)
        self.geometry = geometry = pair.geometry
        if base := base_in_memory(pair):
            self._pyramid_bytes = 8 * moment_count(len(geometry.shape)) * base.cells
        else:
            check_room(self.layout, geometry, pair.place, self.options)
        home, masses = self.layout.home, []
        backend = home.backend
        wide = backend.widest_float(home.device)
        with home.scope():
            for some, x in self.stacks():
                x = geometry.weighted(x, home)
                summary = Survey.of(backend.fetch(backend.survey(x, x, wide))).a
                check_values(summary, self.names[some].__getitem__, self.options.signed)
                masses += list(summary.mass)
        if not (self.options.normalizes or self.options.keeps_masses):
            ends = int(np.argmin(masses)), int(np.argmax(masses))
            names = self.names[ends[0]], self.names[ends[1]]
            check_balance(np.take(masses, [ends]), replace(self.layout, names=names))

    def stacks(self) -> Iterator[tuple[slice, Array]]:
        """The images as floats, a few at a time, with shape (images, *grid of the geometry)."""
        assert self.geometry is not None
        home, is_uniform = self.layout.home, len({x.dtype for x in self.images}) == 1
        count, xp = max(STACK_CELLS // self.geometry.cells * is_uniform, 1), home.backend.xp
        for some in (slice(k, k + count) for k in range(0, len(self.images), count)):
            with home.scope():
                x = xp.stack(self.images[some]) if count > 1 else self.images[some.start]
                x = xp.reshape(working_copy(self.layout, x, home), (-1, *self.geometry.shape))
            yield some, x

    def record(self, solved: Solved) -> None:
        """Enter some answers."""
        rows, columns = solved.first, solved.second - self.offset
        self.done += int(np.isnan(self.values[rows, columns]).sum())
        self.values[rows, columns] = solved.distance
        if not self.offset:
            self.values[columns, rows] = solved.distance
        self.note_short(solved)

    def note_short(self, solved: Solved) -> None:
        """Count the answers that missed the tolerance."""
        self._may_be_off |= solved.may_be_off
        for k in np.flatnonzero(~solved.converged):
            pair = f"{self.names[solved.first[k]]} and {self.names[solved.second[k]]}"
            self._first_short, self.short = self._first_short or pair, self.short + 1

    def _blocks(self, most: int, shares: int) -> Iterator[PairBlock]:
        """The open pairs, listed a row at a time so that no list grows with the matrix.

        A block takes at most one of `shares` parts of what is left, so that workers end together.
        """
        pending, left = np.empty((2, 0), dtype=np.intp), self.pairs - self.done
        for row, values in enumerate(self.values):
            start = 0 if self.offset else row + 1
            columns = np.flatnonzero(np.isnan(values[start:])) + start + self.offset
            pending = np.hstack([pending, [np.full_like(columns, row), columns]])
            while pending.shape[1] >= (size := max(min(most, left // shares), 1)):
                yield PairBlock(*pending[:, :size].copy())
                pending, left = pending[:, size:], left - size

    def fill(self, client: Any, memory: float, after: Callable[[Solved], object]) -> None:
        """Solve the open pairs, calling `after` with each block once it is entered."""

        def record(solved: Solved) -> None:
            self.record(solved)
            after(solved)

        if self.done < self.pairs:
            self.solve(self._blocks, client, memory, record)
        self.warn_if_short(self.pairs)

    def warn_if_short(self, solved: int) -> None:
        """Emit a warning if any of so many pairs missed the tolerance, or may have."""
        warn_of_resolution(self.options, may_be_off=self._may_be_off)
        if self.short:
            warn(
                "{short} of {solved} pairs missed the tolerance, among them {pair}. Raise "
                "`max_iter=` or `tol=`",
                short=self.short,
                solved=solved,
                pair=self._first_short,
            )

    def solve(self, blocks: Blocks, client: Any, memory: float, record: Record) -> None:
        """Solve some pairs, on a cluster if there is a `client`. `record` hears of each block.

        The blocks are never listed further while `record` runs.
        """
        each, options = self._pyramid_bytes, self.options
        kept = min(int(PYRAMID_SHARE * memory // each), len(self.images)) if each else 0
        memory -= kept * each
        solver = partial(BlockSolver, names=self.names, eps=self.layout.eps, kept=kept)
        if client is None:
            backend = workplace(self.layout.home, options.backend, options.device).backend
            size, workers = self._pairs_within(memory, backend), 1
            if backend.threaded:
                if options.callback is None:
                    workers = min(options.thread_count, size, self.pairs - self.done)
                size = self._for_host(size // workers)
            options = replace(options, threads=max(options.thread_count // workers, 1))
            solve = solver(self.images, options=options)
            solve_here(solve, blocks(size, 2 * workers - 1), workers=workers, record=record)
            return
        require("distributed", "dask", "client=")
        if options.callback is not None:
            raise ValueError("callback cannot be called from a cluster's workers; use progress")
        cluster = importlib.import_module("beckmann._collections.cluster")
        workers, together = cluster.cluster_threads(client)
        size = self._for_host(self._pairs_within(memory / together, self.layout.home.backend))
        images = list(map(self.in_numpy, self.images)) if self.geometry else self.images
        solve = solver(images, options=replace(options, threads=1))
        cluster.solve_on_cluster(solve, blocks(size, 4 * workers), client=client, record=record)

    def _pairs_within(self, memory: float, backend: Backend) -> int:
        """How many pairs can be solved at once in `memory` bytes: at least one."""
        if self.geometry is None:  # Points are not batched, and their simplex holds Python's lock.
            return 1
        # Beside the stacked inputs, a batch is copied as its finished items leave it.
        each = 3 * footprint(self.layout, self.geometry, backend, self.options)
        return max(int(memory // (each + 16 * self.geometry.cells)), 1)

    def _for_host(self, pairs: int) -> int:
        """So many pairs, or as many fewer as suit a block on a CPU."""
        return max(min(pairs, HOST_BLOCK_CELLS // math.prod(self.layout.grid), HOST_BLOCK_PAIRS), 1)

    def in_numpy(self, x: Array) -> Host:
        """One of the images as a NumPy array."""
        home = self.layout.home
        xp = home.backend.xp
        with home.scope():
            if str(x.dtype).endswith("bfloat16"):
                x = xp.astype(x, xp.float32)  # NumPy has no such type.
            return home.backend.to_numpy(x)
