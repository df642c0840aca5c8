"""The distance between scattered points: exact where that is cheap, and else through a grid."""

import threading
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from beckmann._grid.balance import balance_of
from beckmann._plan.moves import NO_MOVES, Moves, monotone
from beckmann._problem.inputs import examine
from beckmann._problem.options import Options
from beckmann._problem.progress import Level
from beckmann._raster.points import Points
from beckmann._scattered.binned import Answer, on_grids
from beckmann._scattered.pair import Pair
from beckmann._solve.pipeline import place_for
from beckmann._solve.solution import Solution
from beckmann._solve.true_bounds import warn_with_bounds
from beckmann._solvers.direct.choice import accepted
from beckmann._solvers.direct.support import Support
from beckmann._solvers.direct.transport import Transport

MOST_PAIRS = 2**25
"""Where no quick grid settles the value, or a proof is asked for. It takes up to about 1 GB."""


class PointSolution(Solution):
    """A `Solution` without the fields of a grid."""

    def __init__(self, answer: Answer, pair: Pair, moves: Moves | None = None) -> None:
        self._answer, self._pair, self._moves = answer, pair, moves
        self._bounds: Any = None

    def __repr__(self) -> str:
        return (
            f"Solution(distance={self.distance:.6g}, of points, method={self.method!r}, "
            f"backend={self.backend!r}, converged={self.converged})"
        )

    @property
    def _result(self) -> Any:  # type: ignore[override]
        raise ValueError(
            "this needs the solution of a grid, and that of points has a distance, bounds() and "
            "plan() alone; count the points on a grid first"
        )

    _label = _result

    @property
    def distance(self) -> Any:
        return np.float64(self._answer.distance)

    @property
    def converged(self) -> bool:
        return self._answer.converged

    @property
    def levels(self) -> tuple[Level, ...]:
        return self._answer.levels

    @property
    def method(self) -> str:
        return self._answer.method

    @property
    def backend(self) -> str:
        return self._answer.backend

    def bounds(self) -> tuple[Any, Any]:
        self._bounds = self._bounds or self._answer.bounds()
        return np.minimum(self._bounds[0], self.distance), np.maximum(
            self._bounds[1], self.distance
        )

    def plan(self, item: Any = None) -> Any:
        if self._moves is None:
            raise ValueError("points that went through a grid have no plan; use method='exact'")
        return self._pair.plan(self._moves)

    def warn_if_short(self, tol: float) -> None:
        """Emit a `ConvergenceWarning` if no grid settled the value."""
        if not self.converged:
            warn_with_bounds(tol, self.bounds(), grids="is worth trying", remedy="use fewer points")


def solve_points(
    a: Points,
    b: Points,
    options: Options,
    *,
    names: tuple[str, str] = ("a", "b"),
    cancel: threading.Event | None = None,
) -> PointSolution:
    """Solve for two results of `as_points`, and leave it to the caller to warn."""
    pair, options = Pair(a, b, options, names), replace(options, spacing=1.0, domain=None)
    few, many = sorted(int(np.count_nonzero(x)) for x in (pair.rho > 0, pair.rho < 0))
    is_line = len(pair.places.coordinates) == 1 and options.conserves
    is_cheap = accepted(few, many) and options.method == "auto"
    if few <= 1 or is_line or is_cheap:
        return _exactly(pair, options, on_line=is_line)
    possible = few * many <= MOST_PAIRS
    if options.method in ("exact", "proven") or options.certify:
        if not possible:
            raise ValueError(
                f"points are solved exactly up to {MOST_PAIRS:,} pairs, but here {few:,} places "
                f"stand against {many:,}; use method='auto' without certify=True, and see bounds()"
            )
        return _exactly(pair, options)
    possible &= options.method == "auto"
    answer = on_grids(pair, options, cancel or threading.Event(), quickly=possible)
    if possible and not answer.converged:
        return _exactly(pair, options)
    return PointSolution(answer, pair)


def _exactly(pair: Pair, options: Options, *, on_line: bool = False) -> PointSolution:
    cells, places, price = np.flatnonzero(pair.rho), pair.places, options.unbalanced
    masses, moves, found = pair.rho[cells], NO_MOVES, np.zeros(3)
    backend = place_for(examine(pair.rho, pair.rho, 1), options).backend
    if on_line:
        moves = monotone(cells, masses)
        found += np.abs(pair.rho.cumsum()[:-1]) @ np.diff(places.coordinates[0])
    elif len(cells):
        balance = balance_of(
            price=price,
            partial=options.partial,
            diameter=places.diameter,
            margin=places.diameter / 2 or price or 1.0,
        )
        transport = Transport(
            Support(cells, masses),
            ground=places,
            balance=balance,
            enough=lambda *_: False,
            quick=backend._simplex,  # noqa: SLF001
        )
        moves, found = transport.moves, np.array([transport.cost, *transport.bounds()])
        found = balance.distance(
            found, nets=masses.sum(keepdims=True), limits=np.array([balance.limit])
        )
    answer = Answer(
        distance=found[0],
        converged=True,
        method="exact",
        backend=backend.name,
        levels=(),
        bounds=partial(tuple, found[1:]),
    )
    return PointSolution(answer, pair, moves)
