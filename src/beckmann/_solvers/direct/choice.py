"""Which items the exact method takes, and how long it may work on them.

Work is counted in pairs of a cell that gives and one that takes, never in seconds. So every choice
here depends on the item's own values alone, and not on the machine or the rest of its batch.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.geometry import Geometry
from beckmann._problem.inputs import Layout
from beckmann._problem.options import Options
from beckmann._problem.problem import Problem
from beckmann._solvers.direct.dense import LOPSIDED
from beckmann._solvers.direct.hanan import along_thin_lines
from beckmann._solvers.direct.support import Support, ever_fewer, least_cost, sampled_support

MAX_PAIRS, MAX_CELLS = 5_000_000, 20_000
"""The most pairs and the most cells that the method accepts."""
FEW, MAX_MANY = 16, 2**20
"""Against this few cells, that many are accepted."""
MAX_SEARCHED, AUTO_SEARCHED = 2**28, 2**21
"""With walls or a cost, how many cells all searches for shortest paths may visit."""

# What "auto" allows. These were set on `python benchmarks/choice.py fitted`.
QUICK_PAIRS = {2: 2**15, 3: 2**17}
"""By the number of axes: what is allowed on any grid."""
PAIRS_PER_CELL = {(2, True): 0.3, (2, False): 1.0, (3, True): 3.0, (3, False): 16.0}
"""And by whether the grid problem is the true one: what takes as long as the grid, at least."""
THIN_PAIRS_PER_CELL = 6.0
"""The same where the flux runs in thin lines, which the grid is slow to find."""
USUAL_TOL, TOL_FACTORS = 1e-3, (0.3, 10.0)
"""The grid's time goes with one over the root of `tol`: from this one, within these factors."""
POOLED_SHARE = 1 / 6
"""What a pair counts for where one side is pooled."""
GRID_ERRORS = {"euclidean": {2: 0.02, 3: 0.1}, "chebyshev": {2: 0.005, 3: 0.005}}
"""In cells: what an inexact grid nearly always adds to a move between points, or takes from it."""
MISS_FACTOR = 3.0
"""How much more is allowed where that exceeds `tol`."""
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
"""Even on dense images, this many cells a side replace an inexact grid, or that many on one."""

Counts = Any
"""A number of cells, or an array of one for each item; or such flags."""


class Task(NamedTuple):
    """What the exact method gets of one item."""

    points: Support
    exact_rounds: float = np.inf
    """After so many rounds, a plan is good enough if it is proven to be within a share of `tol`."""
    most_rounds: float = np.inf
    """After so many, the item goes to the grid."""
    on_hanan_grid: bool = False


def exact_tasks(
    problem: Problem, layout: Layout, options: Options, is_open: Host
) -> Iterator[tuple[int, Task]]:
    """Each open item that goes to the exact method. If that is named, all do or none."""
    geometry = problem.geometry
    named = options.method == "exact" or geometry.positions is not None
    # The paper's stencil and rule are asked for in order to get the paper's numbers.
    free = options.method == "auto" and options.rule is None and geometry.kind == "centered"
    if not (named or free or options.method == "proven"):
        return
    if unknown := geometry.why_no_true_distances:
        if options.method == "auto":
            return
        raise ValueError(f"method={options.method!r} does not work {unknown}")
    along_paths = geometry.follows_paths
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
        candidates |= may_fit(*sampled_support(problem, options.tol))
    has_hanan_grid = (
        geometry.is_box and geometry.metric == "cityblock" and geometry.balance.conserves
    )
    on_lines = dict(along_thin_lines(problem, least_pairs=QUICK_PAIRS[2]) if has_hanan_grid else ())
    yield from ((item, Task(own, on_hanan_grid=True)) for item, own in on_lines.items())
    candidates = candidates & is_open
    candidates[list(on_lines)] = False
    for item in np.flatnonzero(candidates).tolist():
        every = Support(*problem.entries(item))
        # Along paths the grid problem is the true one, so no cell need be left out.
        fewer = [every] if along_paths else ever_fewer(geometry, every, options.tol)
        fitting = (points for points in fewer if may_fit(*points.support))
        tasks = (Task(own) if named else _worthwhile(geometry, own, options) for own in fitting)
        if task := next(filter(None, tasks), None):
            yield item, task
        elif named:
            raise ValueError(_refusal(geometry, every, searches=searches, item=layout.item(item)))


def _refusal(geometry: Geometry, points: Support, *, searches: float, item: str) -> str:
    gives, takes = points.support
    remedy = "use method='proven' or method='auto'"
    if searches < np.inf:
        remedy = f"along paths, the smaller side is limited to {searches:,.0f}, so {remedy}"
    if geometry.positions:
        remedy = "an unbalanced line with uneven positions has no other, so bin it evenly"
    return (
        f"method='exact' accepts up to {MAX_PAIRS:,} pairs of a cell that gives and one that "
        f"takes, and {MAX_CELLS:,} such cells unless one side has at most {FEW}, but here "
        f"{gives:,} give and {takes:,} take{item}; {remedy}"
    )


def exact_comes_first(
    coarse: Problem, fine: Geometry, options: Options, *, block: int, scattered: Host
) -> Host:
    """From their sums over blocks: the items that no coarse level should keep from being exact."""
    if options.method != "auto":
        return np.zeros(coarse.size, dtype=bool)
    blocks = sampled_support(coarse, options.tol)
    few, many = _sides(*blocks * np.where(scattered, 1, block**2))
    allowed = np.where(
        scattered, MISS_FACTOR * _allowed(fine, options.tol, thin=True), QUICK_PAIRS[2]
    )
    return _fits(fine, few, many, allowed) & accepted(few, many)


def _sides(gives: Counts, takes: Counts) -> tuple[Counts, Counts]:
    """The smaller and the larger. One item's become plain numbers, which are far quicker."""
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
    # Shadows on the axes miss the moves between neighbouring points.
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
