"""What the network simplex costs beside the grid method, and so which items it takes.

Work is counted in pairs of a cell that gives and one that takes, never in seconds. So every choice
here depends on the item's own values alone, and not on the machine or the rest of its batch. The
smaller of an item's two sides is called `few`, and the larger `many`.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host, total
from beckmann._base.errors import InputError
from beckmann._engine.request import Request
from beckmann._grid.geometry import Geometry
from beckmann._problem.options import Options
from beckmann._problem.problem import Problem
from beckmann._solvers.direct.dense import LOPSIDED
from beckmann._solvers.direct.exact import Task
from beckmann._solvers.direct.hanan import OnHananGrid, along_thin_lines
from beckmann._solvers.direct.support import Support, ever_fewer, least_cost
from beckmann.backend._registry import Place

MAX_PAIRS, MAX_CELLS = 5_000_000, 20_000
"""The most pairs and the most cells that the method accepts."""
FEW, MAX_MANY = 16, 2**20
"""Against at most `FEW` cells, the other side may have up to `MAX_MANY`."""
MAX_SEARCHED, AUTO_SEARCHED = 2**28, 2**21
"""How many cells the searches for shortest paths may visit if the method is named, and if not."""

# What "auto" allows. These were set on `python benchmarks/choice.py fitted`.
QUICK_PAIRS = {2: 2**15, 3: 2**17}
"""The pairs that are allowed on a grid of any size, by its number of axes."""
PAIRS_PER_CELL = {(2, True): 0.3, (2, False): 1.0, (3, True): 3.0, (3, False): 16.0}
"""The pairs for each cell that take at most as long as the grid method, by the number of axes and
by whether the grid problem is the true one."""
THIN_PAIRS_PER_CELL = 6.0
"""The pairs for each cell where the flux runs in thin lines, which the grid is slow to find."""
USUAL_TOL, TOL_FACTORS = 1e-3, (0.3, 10.0)
"""The grid's time goes with one over the root of `tol`: from this one, within these factors."""
POOLED_SHARE = 1 / 6
"""What a pair counts for where one side is pooled."""
GRID_ERRORS = {"euclidean": {2: 0.02, 3: 0.1}, "chebyshev": {2: 0.005, 3: 0.005}}
"""The cells that an inexact grid nearly always adds to a move between points, or takes from it."""
MISS_FACTOR = 3.0
"""How many times more pairs are allowed where that error exceeds `tol`."""
ROUNDS = 8
"""How many times over the allowed pairs may be priced."""
FAR, FAR_PAIRS = 16, 2**24
"""Patches this many of their widths apart are slow on an inexact grid, but need about one round.

So that many pairs are accepted of them.
"""
TOUCHING = 1 / 3
"""Points are scattered if on each side a smaller share is followed by another."""
SPARSE = 1 / 3
"""An image with more of its cells in use is dense, and a batch of those is quicker on the grid."""
HANDFUL, LONE = 64, 6
"""Even a dense image leaves an inexact grid if both sides are a `HANDFUL`, or one is `LONE`."""
SCATTERED_DETAIL = 0.9
"""A pair of unit masses with more detail than this is scattered. Isolated points have at least 1,
and patches of noise two thirds."""
SAMPLE = 2**12
"""About how many cells are looked at to tell a dense item from points on a faint background."""

Counts = Any
"""A number of cells, or an array of one for each item; or such flags."""


def whole_task(problem: Problem, *_: object) -> Iterator[tuple[int, Task]]:
    """The task of a single item, with all of its cells, however long that takes."""
    yield 0, Task(Support(*problem.entries(0)))


def worthwhile_tasks(
    problem: Problem, options: Options, name_item: Callable[[int], str]
) -> Iterator[tuple[int, Task]]:
    """Each item that goes to the network simplex. If the user names that method, all must."""
    geometry = problem.geometry
    named = options.method == "exact" or geometry.positions is not None
    if unknown := geometry.why_no_true_distances:
        if options.method == "auto":
            return
        raise InputError(
            "`method={method!r}` does not work {unknown}", method=options.method, unknown=unknown
        )
    along_paths = geometry.follows_paths
    # A looser tolerance could drop so many faint cells that the rest seemed worth this method.
    tol = options.tol if named else min(options.tol, USUAL_TOL)
    searches = (MAX_SEARCHED if named else AUTO_SEARCHED) / geometry.cells
    searches = max(searches, 1) if along_paths else np.inf

    most = MISS_FACTOR * _allowed(geometry, options.tol, thin=True)

    def may_fit(gives: Counts, takes: Counts) -> Counts:
        few, many = _sides(gives, takes)
        if named:
            return (few <= searches) & accepted(few, many)
        fits = _fits(geometry, few, many, most)
        return fits & (few <= searches) & accepted(few, many, FAR_PAIRS)

    candidates = may_fit(*problem.support.T) | named
    if not (np.count_nonzero(candidates) == problem.size or along_paths):
        candidates |= may_fit(*_sampled_support(problem.place, problem.rho, problem.norm, tol))
    has_hanan_grid = (
        geometry.is_box and geometry.metric == "cityblock" and geometry.balance.conserves
    )
    on_lines = dict(along_thin_lines(problem, least_pairs=QUICK_PAIRS[2]) if has_hanan_grid else ())
    yield from ((item, Task(points, kind=OnHananGrid)) for item, points in on_lines.items())
    candidates = np.full(problem.size, candidates)
    candidates[list(on_lines)] = False
    for item in np.flatnonzero(candidates).tolist():
        every = Support(*problem.entries(item))
        # Along paths the grid problem is the true one, so no cell need be left out.
        fewer = [every] if along_paths else ever_fewer(geometry, every, tol)
        fitting = (points for points in fewer if may_fit(*points.support))
        tasks = (Task(x) if named else _worthwhile(geometry, x, options) for x in fitting)
        if task := next(filter(None, tasks), None):
            yield item, task
        elif named:
            raise _refusal(geometry, every, searches=searches, item=name_item(item))


def _refusal(geometry: Geometry, points: Support, *, searches: float, item: str) -> InputError:
    gives, takes = points.support
    remedy = "use `method='proven'` or `method='auto'`"
    if searches < np.inf:
        remedy = "along paths, the smaller side is limited to {searches:,.0f}, so " + remedy
    if geometry.positions:
        remedy = "an unbalanced line with uneven positions has no other, so bin it evenly"
    return InputError(
        "`method='exact'` accepts up to {pairs:,} pairs of a cell that gives and one that takes, "
        "and {cells:,} such cells unless one side has at most {few}, but here {gives:,} give and "
        "{takes:,} take{item}; " + remedy,
        pairs=MAX_PAIRS,
        cells=MAX_CELLS,
        few=FEW,
        gives=gives,
        takes=takes,
        item=item,
        searches=searches,
    )


def is_for_simplex(
    request: Request, blocks: Array, *, block: int, norm: Host, detail: Host
) -> Host:
    """Whether each item looks so sparse that no coarse level should keep it from the simplex.

    `blocks` has the items' sums over blocks that are `block` cells wide, and `norm` their l1 norm.
    `detail` is the work of evening out those blocks at unit mass.
    """
    geometry, options = request.geometry, request.options
    if options.method != "auto":
        return np.zeros(len(norm), dtype=bool)
    scattered = detail > SCATTERED_DETAIL
    counts = _sampled_support(request.place, blocks, norm, min(options.tol, USUAL_TOL))
    few, many = _sides(*counts * np.where(scattered, 1, block**2))
    thin = MISS_FACTOR * _allowed(geometry, options.tol, thin=True)
    return _fits(geometry, few, many, np.where(scattered, thin, QUICK_PAIRS[2])) & accepted(
        few, many
    )


def _sampled_support(place: Place, rho: Array, norm: Host, tol: float) -> Host:
    """Low estimates of how many cells give and take enough to matter, with shape (2, items)."""
    xp, cells = place.backend.xp, math.prod(rho.shape[1:])
    stride = max(cells // SAMPLE, 1)
    while math.gcd(stride, cells) > 1:  # So that the sample does not keep to a few columns.
        stride += 1
    sample = xp.reshape(rho, (len(norm), -1))[:, ::stride]
    faint = place.send(norm[:, None] * (tol / cells), sample.dtype)
    sides = xp.astype(xp.concat([sample > faint, sample < -faint]), sample.dtype)
    return place.backend.fetch(total(xp, sides)).reshape(2, -1) * ((stride + 1) / 2)


def _sides(gives: Counts, takes: Counts) -> tuple[Counts, Counts]:
    """The smaller side and the larger. One item gets plain numbers, which are far quicker."""
    if isinstance(gives, np.ndarray):
        if gives.size > 1:
            return np.minimum(gives, takes), np.maximum(gives, takes)
        gives, takes = gives.item(), takes.item()
    return min(gives, takes), max(gives, takes)


def accepted(few: Counts, many: Counts, pairs: int = MAX_PAIRS) -> Counts:
    """Whether the exact method takes sides of these sizes."""
    lopsided = (few <= FEW) & (many <= MAX_MANY)
    return (few * many <= pairs) & (lopsided | (few + many <= MAX_CELLS))


def _work(few: Counts, many: Counts) -> Counts:
    return few * many * POOLED_SHARE ** (many > LOPSIDED * few)


def _allowed(geometry: Geometry, tol: float, *, thin: bool) -> float:
    """The work that takes about as long as the grid would."""
    ndim = max(len(geometry.shape), 2)
    per_cell = max(PAIRS_PER_CELL[ndim, geometry.is_graph], THIN_PAIRS_PER_CELL * thin)
    slower = min(max((USUAL_TOL / tol) ** 0.5, TOL_FACTORS[0]), TOL_FACTORS[1])
    return QUICK_PAIRS[ndim] + per_cell * slower * geometry.cells


def _fits(geometry: Geometry, few: Counts, many: Counts, allowed: Host | float) -> Counts:
    suits = (len(geometry.shape) == 3) | (few + many <= SPARSE * geometry.cells)
    if not geometry.is_graph:
        suits |= (few <= LONE) | (many <= HANDFUL)
    return (few <= 1) | (suits & (_work(few, many) <= allowed))


def _worthwhile(geometry: Geometry, points: Support, options: Options) -> Task | None:
    """The task, if it is about as quick as the grid, or not much slower and the grid would miss."""
    (few, many), tol = sorted(points.support), options.tol
    ndim, work = len(geometry.shape), _work(few, many)
    if few <= 1 or work <= QUICK_PAIRS[2]:
        return Task(points)
    sides = (points.cells[side] for side in (points.masses > 0, points.masses < 0))
    scattered = all(np.mean(np.diff(cells) == 1) < TOUCHING for cells in sides)
    move = 2 * least_cost(geometry, points) / np.abs(points.masses).sum() / max(geometry.spacing)
    far = not geometry.is_graph and move > FAR * many ** (1 / ndim)
    allowed = _allowed(geometry, tol, thin=scattered or far)
    # The marginals along the axes miss the moves between neighbouring points.
    move = max(move, (geometry.cells / few) ** (1 / ndim) / 2)
    may_miss = options.method == "auto" and not geometry.is_graph
    if may_miss and GRID_ERRORS[geometry.metric][ndim] > tol * move:
        allowed *= MISS_FACTOR
    if work > allowed or not (far or accepted(few, many)):
        return None
    if scattered and accepted(few, many):
        return Task(points)
    rounds = float(ROUNDS * allowed / work)
    return Task(points, exact_rounds=0 if far else rounds / 2, most_rounds=rounds)
