"""Sending each item of a batch to its solver, in parts that suit the backend."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.machine import thread_map
from beckmann._grid.geometry import Geometry
from beckmann._problem.inputs import Layout
from beckmann._problem.options import Options
from beckmann._problem.outcome import Outcome
from beckmann._problem.problem import Problem
from beckmann._problem.progress import Progress
from beckmann._solve.result import Part
from beckmann._solve.warm_start import Init, by_start, guess_from
from beckmann._solvers.direct.exact import solve_exactly
from beckmann._solvers.direct.line import Line
from beckmann._solvers.direct.no_transport import NoTransport
from beckmann._solvers.iterative.chambolle_pock import ChambollePock
from beckmann._solvers.iterative.chunks import chunk_size
from beckmann._solvers.iterative.douglas_rachford import DouglasRachford
from beckmann._solvers.iterative.iterated import Iterated
from beckmann._solvers.iterative.multilevel import Multilevel
from beckmann._solvers.iterative.paper_algorithms import Algorithm1, Algorithm2
from beckmann._solvers.iterative.precision import works_in_float32
from beckmann._solvers.iterative.scheme import Scheme
from beckmann._solvers.iterative.variable_metric import VariableMetric
from beckmann._solvers.proven.proven import Proven, check_size, grid_options
from beckmann.backend import Backend
from beckmann.backend._registry import Place

T = TypeVar("T")

GROUP = 8
"""How many chunks of the finest level share their coarser levels."""


@dataclass(frozen=True, kw_only=True)
class Dispatch:
    """What all solvers of one call share. Setting `cancel` ends the work at its next check."""

    geometry: Geometry
    layout: Layout
    options: Options
    cancel: threading.Event
    init: Init = None

    def solve(self, problem: Problem) -> list[Part]:
        """Solve every item."""
        geometry, parts = self.geometry, list[Part]()
        still = problem.moves_nothing
        closed_forms: list[tuple[Host, Callable[[Problem], Outcome]]] = [(still, NoTransport)]
        if len(geometry.shape) == 1 and geometry.balance.conserves:
            closed_forms.append((~still, Line))
        elif not still.all():
            parts += solve_exactly(problem, self.layout, self.options, ~still, self.cancel)
        for chosen, solve in closed_forms:
            if len(items := np.flatnonzero(chosen)):
                parts.append((items, solve(problem.select(items))))
        is_open = np.ones(problem.size, dtype=bool)
        for items, _ in parts:
            is_open[items] = False
        if len(rest := np.flatnonzero(is_open)):
            solve_rest = self._prove if self.options.method == "proven" else self._iterate
            parts += solve_rest(problem, rest, self.options)
        return parts

    def report(self, progress: Progress) -> None:
        """What a solver calls at each check."""
        if self.cancel.is_set():
            raise CancelledError
        if self.options.callback is not None:
            shape = self.geometry.unsqueeze(progress.shape, len(self.layout.grid))
            self.options.callback(replace(progress, shape=shape))

    def in_groups(
        self, solve: Callable[[Host, Place], T], items: Host, place: Place, *, chunk: int, most: int
    ) -> list[T]:
        """Share out some items, `most` at a time, among the threads that get a `chunk` each."""
        backend = place.backend
        # A callback stays on the caller's thread.
        threads = backend.threads if backend.threaded and self.options.callback is None else 1
        threads = min(threads, -(-len(items) // chunk))
        count = min(threads * -(-len(items) // (threads * most)), len(items))
        if count == 1:
            return [solve(items, place)]
        groups = np.array_split(items, count)
        place = Place(backend.with_threads(backend.threads // threads), place.device)
        return thread_map(lambda group: solve(group, place), groups, threads, self.cancel)

    def _prove(self, problem: Problem, items: Host, options: Options) -> list[Part]:
        geometry = self.geometry
        check_size(geometry, self.layout.grid)
        if not geometry.follows_paths:
            starts = self._iterate(problem, items, grid_options(geometry, options))
            return [(own, Proven(x, options=options, report=self.report)) for own, x in starts]
        if not geometry.stencil.separable:
            raise ValueError(
                f"method='proven' does not work with walls or a cost in the {geometry.metric} "
                "metric; use certify=True, whose bounds are the true ones there"
            )
        # The grid problem is the true one, and no path of a flux costs more than it does.
        found = self._iterate(problem, items, replace(options, certify=True))
        return [(own, replace(outcome, method="proven")) for own, outcome in found]

    def _iterate(
        self, problem: Problem, items: Host, options: Options
    ) -> list[tuple[Host, Iterated]]:
        geometry, xp = (
            self.geometry.simplified(problem.rho, problem.place),
            problem.place.backend.xp,
        )
        dtype = (
            xp.float32 if works_in_float32(geometry, self.layout, options) else problem.rho.dtype
        )
        scheme, chunk = (
            _scheme(geometry, options),
            chunk_size(problem.place, geometry.cells, len(items)),
        )

        def solve(group: Host, place: Place) -> Iterator[tuple[Host, Iterated]]:
            for own, resumed in by_start(self.init, group):
                some = replace(problem.select(own), place=place, geometry=geometry)
                driver = Multilevel(
                    some,
                    scheme,
                    options,
                    dtype=dtype,
                    report=self.report,
                    guess=guess_from(self.init, some, own),
                    resumed=resumed,
                )
                yield from ((own[chosen], outcome) for chosen, outcome in driver.solve())

        found = self.in_groups(
            lambda *own: list(solve(*own)), items, problem.place, chunk=chunk, most=chunk * GROUP
        )
        return [part for parts in found for part in parts]


def _scheme(geometry: Geometry, options: Options) -> Scheme[Any]:
    if geometry.follows_paths:
        return VariableMetric(geometry.terrain, tol=options.tol)
    if options.rule is None:
        return ChambollePock() if options.method == "pdhg" else DouglasRachford()
    algorithm = Algorithm1 if options.method == "pdhg" else Algorithm2
    return algorithm(options.rule, geometry, multilevel=len(geometry.stencils(options.levels)) > 1)


def footprint(layout: Layout, geometry: Geometry, backend: Backend, options: Options) -> int:
    """About the most bytes that solving a batch holds at once."""
    size, fields = layout.size, len(geometry.stencil.parts)
    width = 4 if works_in_float32(geometry, layout, options) else 8
    kept = 16 + (fields + 1) * width  # The density, one input's copy, the state.
    passing = (4 + backend.temporaries * fields) * width
    if geometry.follows_paths:  # The steps, the multigrid's levels and their graphs.
        passing += (16 + 6 * fields) * width + 80
    busy = max(geometry.cells, (backend.chunk_cells or size * geometry.cells) * backend.threads)
    return size * geometry.cells * kept + min(busy, size * geometry.cells) * passing
