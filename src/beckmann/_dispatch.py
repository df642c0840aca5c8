"""Sending each item of a batch to its solver, in parts that suit the backend."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from beckmann._arrays import Array, Host, clip
from beckmann._batches import rows
from beckmann._exact import Exact, takes_exact
from beckmann._geometry import Geometry
from beckmann._inputs import Layout
from beckmann._line import Line
from beckmann._machine import thread_map
from beckmann._multilevel import Multilevel, chunk_size, works_in_float32
from beckmann._options import Options
from beckmann._outcome import Outcome
from beckmann._paper import Algorithm1, Algorithm2
from beckmann._pdhg import ChambollePock
from beckmann._problem import Problem
from beckmann._progress import Progress
from beckmann._registry import Place
from beckmann._scheme import Scheme
from beckmann._solution import Part, Solution
from beckmann._splitting import DouglasRachford
from beckmann._still import Still
from beckmann._transfer import hierarchy
from beckmann._warm_start import guess_from
from beckmann.backend import Backend

GROUP = 8
"""How many chunks of the finest level share their coarser levels."""


def dispatch(
    problem: Problem,
    a: Array,
    layout: Layout,
    options: Options,
    init: Solution | None,
    cancel: threading.Event,
) -> list[Part]:
    """Solve every item. Setting `cancel` ends the iterations at their next check."""
    geometry, xp = problem.geometry, problem.place.backend.xp
    still = (problem.norm == 0) | geometry.is_still
    direct: list[tuple[Host, Callable[[Problem], Outcome]]] = [(still, Still)]
    if len(geometry.shape) == 1 and geometry.price is None:
        direct.append((~still, Line))
    elif not still.all():
        exact = takes_exact(problem, layout, options)
        direct.append((exact & ~still, partial(Exact, cancel=cancel)))

    parts: list[Part] = []
    for chosen, solve in direct:
        if len(items := np.flatnonzero(chosen)):
            outcome = solve(problem.select(items))
            outcome.held = rows(xp, a, items) - clip(xp, outcome.problem.rho, 0.0, None)
            parts.append((items, outcome))
    rest = np.flatnonzero(~np.any([chosen for chosen, _ in direct], axis=0))
    return parts + (_iterate(problem, rest, layout, options, init, cancel) if len(rest) else [])


def _iterate(
    problem: Problem,
    items: Host,
    layout: Layout,
    options: Options,
    init: Solution | None,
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
            shape = geometry.widen(progress.shape, len(layout.grid))
            options.callback(replace(progress, shape=shape))

    def solve(group: Host) -> list[Part]:
        some = replace(problem.select(group), place=place)
        guess = None if init is None else guess_from(init, some, group)
        found = Multilevel(some, _scheme(geometry, options), options, report).solve(dtype, guess)
        return [(group[own], outcome) for own, outcome in found]

    return [part for parts in thread_map(solve, groups, threads, cancel) for part in parts]


def _scheme(geometry: Geometry, options: Options) -> Scheme[Any]:
    if options.rule is None:
        return ChambollePock() if options.method == "pdhg" else DouglasRachford()
    grids = hierarchy(geometry.shape, geometry.spacing, geometry.nodes, options.levels)
    algorithm = Algorithm1 if options.method == "pdhg" else Algorithm2
    return algorithm(options.rule, geometry, multilevel=len(grids) > 1)


def footprint(size: int, geometry: Geometry, backend: Backend, single: bool) -> int:
    """About the most bytes that solving a batch holds at once."""
    fields, width = len(geometry.stencil.parts), 4 if single else 8
    kept = 16 + (fields + 1) * width  # The density, one input's copy, the state.
    passing = (4 + backend.temporaries * fields) * width
    busy = max(geometry.cells, (backend.chunk_cells or size * geometry.cells) * backend.threads)
    return size * geometry.cells * kept + min(busy, size * geometry.cells) * passing
