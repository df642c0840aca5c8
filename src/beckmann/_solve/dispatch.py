"""Sending each item of a batch to its solver, in parts that suit the backend."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host, clip
from beckmann._base.batches import rows
from beckmann._base.machine import thread_map
from beckmann._direct.exact import Exact, takes_exact
from beckmann._direct.line import Line
from beckmann._direct.no_transport import NoTransport
from beckmann._grid.geometry import Geometry
from beckmann._iterative.chambolle_pock import ChambollePock
from beckmann._iterative.chunks import chunk_size
from beckmann._iterative.douglas_rachford import DouglasRachford
from beckmann._iterative.multilevel import Multilevel
from beckmann._iterative.paper_algorithms import Algorithm1, Algorithm2
from beckmann._iterative.precision import works_in_float32
from beckmann._iterative.scheme import Scheme
from beckmann._problem.inputs import Layout
from beckmann._problem.options import Options
from beckmann._problem.outcome import Outcome
from beckmann._problem.problem import Problem
from beckmann._problem.progress import Progress
from beckmann._solve.result import Part, Result
from beckmann._solve.warm_start import guess_from
from beckmann.backend import Backend
from beckmann.backend._registry import Place

GROUP = 8
"""How many chunks of the finest level share their coarser levels."""


def dispatch(
    problem: Problem,
    a: Array,
    layout: Layout,
    options: Options,
    init: Result | None,
    cancel: threading.Event,
) -> list[Part]:
    """Solve every item. Setting `cancel` ends the iterations at their next check."""
    geometry, xp = problem.geometry, problem.place.backend.xp
    still = (problem.norm == 0) | geometry.forbids_transport
    direct: list[tuple[Host, Callable[[Problem], Outcome]]] = [(still, NoTransport)]
    if len(geometry.shape) == 1 and not geometry.balance.prices:
        direct.append((~still, Line))
    elif not still.all():
        exact = takes_exact(problem, layout, options)
        direct.append((exact & ~still, partial(Exact, cancel=cancel)))

    parts: list[Part] = []
    for chosen, solve in direct:
        if len(items := np.flatnonzero(chosen)):
            outcome = solve(problem.select(items))
            outcome.diagonal = rows(xp, a, items) - clip(xp, outcome.problem.rho, 0.0, None)
            parts.append((items, outcome))
    rest = np.flatnonzero(~np.any([chosen for chosen, _ in direct], axis=0))
    return parts + (_iterate(problem, rest, layout, options, init, cancel) if len(rest) else [])


def _iterate(
    problem: Problem,
    items: Host,
    layout: Layout,
    options: Options,
    init: Result | None,
    cancel: threading.Event,
) -> list[Part]:
    backend, geometry = problem.place.backend, problem.geometry
    # A callback stays on the caller's thread.
    threads = backend.threads if backend.threaded and options.callback is None else 1
    per_chunk = chunk_size(problem.place, geometry.cells, len(items))
    threads = min(threads, -(-len(items) // per_chunk))
    rounds = -(-len(items) // (threads * per_chunk * GROUP))
    groups = np.array_split(items, threads * rounds)
    place = Place(backend.with_threads(backend.threads // threads), problem.place.device)
    dtype = backend.xp.float32 if works_in_float32(geometry, layout, options) else problem.rho.dtype

    def report(progress: Progress) -> None:
        if cancel.is_set():
            raise CancelledError
        if options.callback is not None:
            shape = geometry.unsqueeze(progress.shape, len(layout.grid))
            options.callback(replace(progress, shape=shape))

    def solve(group: Host) -> list[Part]:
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
