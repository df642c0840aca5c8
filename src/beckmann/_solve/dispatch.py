"""Sending each item of a batch to its solver, in parts that suit the backend."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.machine import thread_map
from beckmann._grid.domain.geometry import OnTerrain
from beckmann._grid.geometry import Geometry
from beckmann._problem.inputs import Layout
from beckmann._problem.options import Options
from beckmann._problem.outcome import Outcome
from beckmann._problem.problem import Problem
from beckmann._problem.progress import Progress
from beckmann._solve.result import Part, Result
from beckmann._solve.warm_start import guess_from
from beckmann._solvers.direct.domain_line import DomainLine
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
from beckmann._solvers.proven.proven import Proven, check_size, grid_options
from beckmann.backend import Backend
from beckmann.backend._registry import Place

GROUP = 8
"""How many chunks of the finest level share their coarser levels."""


def dispatch(
    problem: Problem, layout: Layout, options: Options, init: Result | None, cancel: threading.Event
) -> list[Part]:
    """Solve every item. Setting `cancel` ends the work at its next check."""
    geometry = problem.geometry
    still = (problem.norm == 0) | geometry.forbids_transport
    closed_forms: list[tuple[Host, Callable[[Problem], Outcome]]] = [(still, NoTransport)]
    parts: list[Part] = []
    if len(geometry.shape) == 1 and not geometry.balance.prices:
        line = (
            partial(DomainLine, terrain=geometry.terrain)
            if isinstance(geometry, OnTerrain)
            else Line
        )
        closed_forms.append((~still, line))
    elif not still.all():
        parts += solve_exactly(problem, layout, options, cancel)
    for chosen, solve in closed_forms:
        if len(items := np.flatnonzero(chosen)):
            parts.append((items, solve(problem.select(items))))
    is_open = np.ones(problem.size, dtype=bool)
    for items, _ in parts:
        is_open[items] = False
    if len(rest := np.flatnonzero(is_open)):
        solve_rest = _prove if options.method == "proven" else _iterate
        parts += solve_rest(problem, rest, layout, options, init, cancel)
    return parts


def reporter(
    geometry: Geometry, layout: Layout, options: Options, cancel: threading.Event
) -> Callable[[Progress], None]:
    """What a solver calls at each check."""

    def report(progress: Progress) -> None:
        if cancel.is_set():
            raise CancelledError
        if options.callback is not None:
            shape = geometry.unsqueeze(progress.shape, len(layout.grid))
            options.callback(replace(progress, shape=shape))

    return report


def _prove(
    problem: Problem,
    items: Host,
    layout: Layout,
    options: Options,
    init: Result | None,
    cancel: threading.Event,
) -> list[Part]:
    geometry = problem.geometry
    check_size(geometry, layout.grid)
    if geometry.follows_paths:
        if not geometry.stencil.separable:
            raise ValueError(
                f"method='proven' does not work with walls or a cost in the {geometry.metric} "
                "metric; use certify=True, whose bounds are the true ones there"
            )
        # The grid problem is the true one, and no path of a flux costs more than it does.
        found = _iterate(problem, items, layout, replace(options, certify=True), init, cancel)
        return [(own, replace(outcome, method="proven")) for own, outcome in found]
    report = reporter(geometry, layout, options, cancel)
    parts: list[Part] = []
    for own, start in _iterate(
        problem, items, layout, grid_options(geometry, options), init, cancel
    ):

        def tell(number: int, gap: float, count: int = len(start.levels)) -> None:
            report(
                Progress(
                    level=count, levels=count, shape=geometry.shape, iteration=number, residual=gap
                )
            )

        parts.append((own, Proven(start, options=options, report=tell)))
    return parts


def _iterate(
    problem: Problem,
    items: Host,
    layout: Layout,
    options: Options,
    init: Result | None,
    cancel: threading.Event,
) -> list[tuple[Host, Iterated]]:
    problem = replace(problem, geometry=problem.geometry.simplified(problem.rho, problem.place))
    backend, geometry = problem.place.backend, problem.geometry
    # A callback stays on the caller's thread.
    threads = backend.threads if backend.threaded and options.callback is None else 1
    per_chunk = chunk_size(problem.place, geometry.cells, len(items))
    threads = min(threads, -(-len(items) // per_chunk))
    rounds = -(-len(items) // (threads * per_chunk * GROUP))
    groups = np.array_split(items, threads * rounds)
    place = Place(backend.with_threads(backend.threads // threads), problem.place.device)
    dtype = backend.xp.float32 if works_in_float32(geometry, layout, options) else problem.rho.dtype

    report = reporter(geometry, layout, options, cancel)

    def solve(group: Host) -> list[tuple[Host, Iterated]]:
        some = replace(problem.select(group), place=place)
        guess = None if init is None else guess_from(init, some, group)
        found = Multilevel(
            some,
            scheme=_scheme(geometry, options),
            options=options,
            dtype=dtype,
            guess=guess,
            report=report,
        ).solve()
        return [(group[own], outcome) for own, outcome in found]

    return [part for parts in thread_map(solve, groups, threads, cancel) for part in parts]


def _scheme(geometry: Geometry, options: Options) -> Scheme[Any]:
    if options.rule is None:
        return ChambollePock() if options.method == "pdhg" else DouglasRachford()
    algorithm = Algorithm1 if options.method == "pdhg" else Algorithm2
    return algorithm(options.rule, geometry, multilevel=len(geometry.stencils(options.levels)) > 1)


def footprint(size: int, geometry: Geometry, backend: Backend, single: bool) -> int:
    """About the most bytes that solving a batch holds at once."""
    fields, width = len(geometry.stencil.parts), 4 if single else 8
    kept = 16 + (fields + 1) * width  # The density, one input's copy, the state.
    passing = (4 + backend.temporaries * fields) * width
    busy = max(geometry.cells, (backend.chunk_cells or size * geometry.cells) * backend.threads)
    return size * geometry.cells * kept + min(busy, size * geometry.cells) * passing
