"""A distance matrix in the making: its checked images, and which pairs are still open."""

import importlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._base.errors import require, warn
from beckmann._base.machine import check_memory, free_memory
from beckmann._grid.haar import moment_count
from beckmann._grid.input_passes import Survey
from beckmann._pairwise._blocks import BlockSolver, PairBlock, Solved, solve_here
from beckmann._problem.inputs import Layout, examine, stacked
from beckmann._problem.options import Options
from beckmann._problem.value_checks import check_balance, check_values
from beckmann._solve.dispatch import footprint
from beckmann._solve.number import fitting_base
from beckmann._solve.pipeline import check_room, set_up
from beckmann.backend._registry import owner, workplace

Solver = Callable[[Sequence[Array], Options], BlockSolver]
Record = Callable[[Solved], None]
Blocks = Callable[[int, int], Iterator[PairBlock]]
"""Lists pairs, given the most for a block and the number of shares to split a remainder into."""

MEMORY = 2**30
PYRAMID_SHARE = 0.5
"""Of `memory`: the most that keeps the images' pyramids from one pair to the next."""
HOST_BLOCK_CELLS, HOST_BLOCK_PAIRS = 2**21, 128
"""Larger blocks gain nothing on a CPU, and an interrupted run would lose more."""


def check_matrix_room(rows: int, columns: int) -> None:
    """Refuse a matrix that cannot fit beside the copy that is handed out."""
    subject, remedy = f"{rows:,} x {columns:,} distances", "compare a part of the images at a time"
    check_memory(subject, 16 * rows * columns, free_memory(), remedy=remedy)


def common_layout(images: Sequence[Array], names: Sequence[str], options: Options) -> Layout:
    """That of one of some images, which must each be one grid, in the precision of them all."""
    ndim = images[0].ndim
    if options.ndim not in (None, ndim) or ndim > 3:
        raise ValueError(
            f"{names[0]} has {ndim} axes, but each image must be one grid of ndim="
            f"{options.ndim or '1, 2 or 3'}; reshape the stack to (images, *grid)"
        )
    own = [examine(images[0], x, None, (names[0], k)) for x, k in zip(images, names, strict=True)]
    return replace(own[0], dtype=max(x.dtype for x in own), eps=max(x.eps for x in own))


class Matrix:
    """The distances from `images` to `others`, or among `images` if there are no others."""

    def __init__(
        self,
        images: Sequence[Array],
        others: Sequence[Array],
        names: Sequence[str],
        options: Options,
    ) -> None:
        self.images = [owner(x).detach(x) for x in (*images, *others)]
        self.names = names
        self.layout = common_layout(self.images, names, options)
        self.options = replace(options, ndim=len(self.layout.grid))
        setup = set_up(self.images[0], self.images[0], self.options, names=(names[0], names[-1]))
        self.geometry = setup.geometry
        if not (base := fitting_base(setup)):
            check_room(setup)
        self._pyramid_bytes = 8 * moment_count(len(base.fine.shape)) * base.cells if base else 0
        self._check_values()
        self._open(images, others)

    def _open(self, images: Sequence[Array], others: Sequence[Array]) -> None:
        self.offset = len(images) if others else 0
        """Where the images of the columns start."""
        self.shape = rows, columns = len(images), len(others or images)
        self.pairs = rows * columns if others else rows * (rows - 1) // 2
        self.done = self.short = 0
        """The pairs solved so far, and how many of them missed the tolerance."""
        self._first_short = ""

    @cached_property
    def values(self) -> Host:
        """The distances, with NaN for open pairs. A search for neighbours never makes it."""
        check_matrix_room(*self.shape)
        values = np.full(self.shape, np.nan)
        if not self.offset:
            np.fill_diagonal(values, 0.0)
        return values

    def _check_values(self) -> None:
        home, masses = self.layout.home, []
        backend = home.backend
        wide = backend.widest_float(home.device)
        with home.scope():
            for x, name in zip(self.images, self.names, strict=True):
                x = self.geometry.weighted(stacked(self.layout, x, home, self.geometry.shape), home)
                found = Survey.of(backend.fetch(backend.survey(x, x, wide))).a
                check_values(found, name, self.options.signed)
                masses.append(found.mass[0])
        if not (self.options.normalizes or self.options.keeps_masses):
            ends = int(np.argmin(masses)), int(np.argmax(masses))
            names = self.names[ends[0]], self.names[ends[1]]
            check_balance(np.take(masses, [ends]), replace(self.layout, names=names))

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
        """Emit a `ConvergenceWarning` if any of so many pairs missed the tolerance."""
        if self.short:
            warn(
                f"{self.short} of {solved} pairs missed the tolerance, among them "
                f"{self._first_short}. Raise max_iter= or tol="
            )

    def solve(self, blocks: Blocks, client: Any, memory: float, record: Record) -> None:
        """Solve some pairs. `blocks` is never advanced while `record` runs."""
        each = self._pyramid_bytes
        kept = min(int(PYRAMID_SHARE * memory // each), len(self.images)) if each else 0
        fill = self._fill_here if client is None else partial(self._fill_on_cluster, client)
        solver = partial(BlockSolver, eps=self.layout.eps, kept=kept)
        fill(solver, blocks, memory - kept * each, record)

    def _fit(self, memory: float, backend: Any) -> int:
        """How many pairs fit in `memory`; one, even if it does not."""
        # Beside the stacked inputs, a batch is copied as its finished items leave it.
        each = 3 * footprint(self.layout, self.geometry, backend, self.options)
        return max(int(memory // (each + 16 * self.geometry.cells)), 1)

    def _host_size(self, fit: int) -> int:
        return max(min(fit, HOST_BLOCK_CELLS // self.geometry.cells, HOST_BLOCK_PAIRS), 1)

    def _fill_here(self, solver: Solver, blocks: Blocks, memory: float, record: Record) -> None:
        options = self.options
        place = workplace(self.layout.home, options.backend, options.device)
        size, workers = self._fit(memory, place.backend), 1
        if place.backend.threaded:
            if options.callback is None:
                workers = min(options.thread_count, size, self.pairs - self.done)
            size = self._host_size(size // workers)
        solve = solver(
            self.images, replace(options, threads=max(options.thread_count // workers, 1))
        )
        solve_here(solve, blocks(size, 2 * workers - 1), workers=workers, record=record)

    def in_numpy(self, x: Array) -> Host:
        """One of `images` on the host."""
        home = self.layout.home
        xp = home.backend.xp
        with home.scope():
            if str(x.dtype).endswith("bfloat16"):
                x = xp.astype(x, xp.float32)  # NumPy has no such type.
            return home.backend.to_numpy(x)

    def _cluster(self) -> Any:
        require("distributed", "dask", "client=")
        if self.options.callback is not None:
            raise ValueError("callback cannot be called from a cluster's workers; use progress")
        return importlib.import_module("beckmann._pairwise._cluster")

    def _fill_on_cluster(
        self, client: Any, solver: Solver, blocks: Blocks, memory: float, record: Record
    ) -> None:
        cluster = self._cluster()
        backend = self.layout.home.backend
        workers, together = cluster.cluster_threads(client)
        size = self._host_size(self._fit(memory / together, backend))
        solve = solver([self.in_numpy(x) for x in self.images], replace(self.options, threads=1))
        cluster.solve_on_cluster(solve, blocks(size, 4 * workers), client=client, record=record)
