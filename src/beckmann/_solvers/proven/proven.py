"""The outcome of `method="proven"`: tighten a grid solution until its true bounds meet `tol`."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.errors import InputError
from beckmann._grid.geometry import Geometry
from beckmann._plan.moves import Moves
from beckmann._problem.options import Options
from beckmann._problem.outcome import PlanOutcome, proves, rounding_prevents_proof
from beckmann._problem.problem import Problem
from beckmann._problem.progress import Progress, Report
from beckmann._solvers.iterative.iterated import Iterated
from beckmann._solvers.proven.bracket import Bracket
from beckmann._solvers.proven.tiles import ColumnRound

MAX_IMAGE_CELLS, MAX_VOLUME_CELLS = 2**22, 2**18
"""Beyond these an image needs gigabytes, and each envelope of a volume takes minutes."""
MAX_ROUNDS = 40
"""Column generation gets so many rounds by default. DOTmark needs at most a quarter of them."""

# The constants from here on were tuned for time on DOTmark.
GRID_SHARE, LIPSCHITZ_SHARE = 0.25, 0.25
"""These shares of `tol` go to the grid solve, and to the steepness of the envelopes."""
LEAST_GRID_TOL, GRID_BUDGET = 5e-5, 400
"""Beyond these an inexact grid's own error outweighs what more iterations gain."""
GRAPH_BUDGET = 4000
"""Beyond so many iterations, the simplex is quicker even on an exact grid."""
TILE_CELLS, WHOLE_CELLS, MAX_TILE_CELLS = 2**12, 2**15, 3 * 2**14
"""These count occupied cells: in a first tile, in a grid without tiles, and in the largest tile."""
STALLED = 0.6
"""A round that leaves more than this share of the gap is followed by larger tiles."""


def check_size(geometry: Geometry, shape: tuple[int, ...]) -> None:
    """Refuse a grid that is too large to prove anything on."""
    if geometry.cells > (MAX_VOLUME_CELLS if len(geometry.shape) == 3 else MAX_IMAGE_CELLS):
        raise InputError(
            "`method='proven'` accepts images of up to {max_image_cells:,} cells and volumes of up "
            "to {max_volume_cells:,}, unless they hold only a few points, but a and b have shape "
            "{shape}; sum neighbouring cells, or use `method='auto'`",
            max_image_cells=MAX_IMAGE_CELLS,
            max_volume_cells=MAX_VOLUME_CELLS,
            shape=shape,
        )


def grid_options(geometry: Geometry, options: Options) -> Options:
    """The settings of the grid solve that a proof starts from."""
    tol, budget = options.tol * GRID_SHARE, options.max_iter
    if not geometry.is_graph:
        tol, budget = max(tol, LEAST_GRID_TOL), min(budget or GRID_BUDGET, GRID_BUDGET)
    return replace(
        options, method="prox-pdhg", tol=tol, certify=False, max_iter=budget or GRAPH_BUDGET
    )


class Proven(PlanOutcome):
    """A plan and a Lipschitz potential per item, with the distance halfway between their values."""

    method = "proven"

    def __init__(self, start: Iterated, *, options: Options, report: Report) -> None:
        self.problem, self.levels = start.problem, start.levels
        potentials, count, shape = (
            start.potential(),
            len(start.levels),
            start.problem.geometry.shape,
        )

        def tell(number: int, gap: float) -> None:
            report(Progress(level=count, levels=count, shape=shape, iteration=number, residual=gap))

        self._moves, self._potentials, bounds = [], [], []
        for item in range(self.problem.size):
            single = self.problem.select(np.array([item]))
            potential = single.place.download(potentials[item, ...]).ravel()
            tell(0, 1.0)
            bracket = _tightened(single, start.traced(item), potential, options, tell)
            self._moves.append(bracket.moves)
            self._potentials.append(bracket.potential)
            bounds.append((bracket.lower, bracket.upper))
        lower, upper = np.transpose(bounds)
        self._bounds, self.distance = (lower, upper), (lower + upper) / 2
        self._passed = proves(self.problem, *self._bounds, tol=options.tol)

    @property
    def converged(self) -> Host:
        return self._passed

    def bounds(self) -> tuple[Host, Host]:
        return self._bounds

    def host_potential(self, item: int) -> Host:
        return self._potentials[item].reshape(self.problem.geometry.shape)

    def moves(self, item: int) -> Moves:
        return self._moves[item]


def _tightened(
    problem: Problem,
    moves: Moves,
    potential: Host,
    options: Options,
    report: Callable[[int, float], None],
) -> Bracket:
    """Tighten the bounds of a single item, by the cheapest steps first, until they prove `tol`.

    They start from a plan and from any flat potential. `report` gets each round's number and gap.
    """
    geometry, number = problem.geometry, 0

    def check() -> None:
        report(number, bracket.gap)

    def done() -> bool:
        check()
        lower, upper, tol = np.array([bracket.lower]), np.array([bracket.upper]), options.tol
        is_futile = bracket.gap <= tol and rounding_prevents_proof(problem, upper, tol=tol)
        return bool(is_futile or proves(problem, lower, upper, tol=tol))

    transform = geometry.ground.c_transform(excess=options.tol * LIPSCHITZ_SHARE, check=check)
    bracket = Bracket(geometry, problem.on_host(0), transform)
    bracket.offer_plan(moves)
    if not (len(bracket.givers) and len(bracket.takers)):  # Everything is paid for.
        bracket.offer_feasible(
            np.full_like(potential, np.sign(bracket.rho.sum()) * 2 * sum(geometry.balance.prices))
        )
        return bracket
    potential = transform.mean_envelope(potential)
    bracket.offer_feasible(potential)
    if not done():
        potential = bracket.offer_potential(potential, new_pairs=True)

    occupied, tile_cells = len(bracket.givers) + len(bracket.takers), TILE_CELLS
    while not done() and number < (options.max_iter or MAX_ROUNDS):
        number, gap = number + 1, bracket.gap
        current = ColumnRound(bracket, check)
        side = _tile_side(geometry.shape, tile_cells / occupied)
        if occupied <= max(WHOLE_CELLS, tile_cells):
            potential = current.whole()
        else:
            potential = current.tiled(potential, side=side, number=number)
        bracket.offer_plan(current.moves())
        if not done():
            potential = bracket.offer_potential(potential, new_pairs=True)
        if bracket.gap > STALLED * gap:
            tile_cells = min(4 * tile_cells, MAX_TILE_CELLS)
    return bracket


def _tile_side(shape: tuple[int, ...], share: float) -> float:
    """The side of a tile that holds this share of the grid. Shorter axes are not cut."""
    cells, sides = math.prod(shape) * share, sorted(shape)
    while len(sides) > 1 and sides[0] ** len(sides) < cells:
        cells /= sides.pop(0)
    return cells ** (1 / len(sides))
