"""The methods that work on the problem at full resolution. Each hands its items to one solver."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.errors import InputError
from beckmann._engine.attempts import ChooseScheme, by_multilevel
from beckmann._engine.request import Request
from beckmann._engine.result import Part
from beckmann._problem.options import Options
from beckmann._problem.problem import Problem
from beckmann._solvers.direct.exact import Exact, Task, solve_exactly
from beckmann._solvers.direct.line import Line
from beckmann._solvers.direct.no_transport import NoTransport
from beckmann._solvers.iterative.iterated import Iterated
from beckmann._solvers.proven.proven import Proven, check_size, grid_options

Tasks = Callable[[Problem, Options, Callable[[int], str]], Iterable[tuple[int, Task]]]
"""Lists the items of a problem that the network simplex is to solve, each with its task. The last
argument names an item for a message."""


def without_transport(request: Request, items: Host) -> Iterator[Part]:
    """Answer the items in which no mass moves, as between two equal inputs."""
    if len(still := items[request.problem(items).moves_nothing]):
        yield Part.of(still, NoTransport(request.problem(still)))


def on_a_line(request: Request, items: Host) -> Iterator[Part]:
    """Answer items with one axis by the closed form."""
    yield Part.of(items, Line(request.problem(items)))


def by_network_simplex(request: Request, items: Host, *, tasks: Tasks, name: str) -> Iterator[Part]:
    """Answer the items that `tasks` lists exactly, unless that takes longer than a task allows."""
    problem, options = request.problem(items), request.options
    chosen = dict(tasks(problem, options, lambda k: request.layout.item(items[k])))
    transports = solve_exactly(problem, chosen, tol=options.tol, cancel=request.cancel)
    if solved := list(transports):
        some = problem.select(np.array(solved))
        outcome = Exact(some, list(transports.values()), method=name, tol=options.tol)
        yield Part.of(items[solved], outcome)


def with_proof(
    request: Request, items: Host, *, options: Options, choose: ChooseScheme
) -> Iterator[Part]:
    """Answer all the items with proven bounds on the true distance, from a grid solution."""
    geometry = request.geometry
    check_size(geometry, request.layout.grid)
    if not geometry.follows_paths:
        rough = grid_options(geometry, options)
        for part in by_multilevel(request, items, options=rough, choose=choose):
            assert isinstance(part.outcome, Iterated)
            yield Part.of(part.items, Proven(part.outcome, options=options, report=request.report))
    elif geometry.stencil.separable:
        # The grid problem is the true one, and no path of a flux costs more than the flux does.
        certified = replace(options, certify=True)
        for part in by_multilevel(request, items, options=certified, choose=choose):
            assert isinstance(part.outcome, Iterated)
            yield Part.of(part.items, replace(part.outcome, method="proven"))
    else:
        raise InputError(
            "`method='proven'` does not work with walls or a cost in the {metric} metric; use "
            "`certify=True`, whose bounds are the true ones there",
            metric=geometry.metric,
        )
