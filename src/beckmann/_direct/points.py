"""Which items the exact method takes, and which of their cells count as points.

Every choice here depends on the item's own values alone, never on the rest of its batch.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.geometry import Geometry
from beckmann._problem.inputs import Layout
from beckmann._problem.options import Options
from beckmann._problem.problem import Problem

MAX_PAIRS, MAX_CELLS = 5_000_000, 20_000
"""The most pairs of a giving and a taking cell, and the most cells, that the method accepts."""
FEW, MAX_MANY = 16, 2**20
"""Against this few cells, that many are accepted."""
MAX_SEARCHED, AUTO_SEARCHED = 2**28, 2**21
"""With walls or a cost, how many cells all searches for shortest paths may visit."""

# Where the simplex takes about as long as the grid: see `benchmarks/true_distance.py`.
PLANE_PAIRS, PLANE_PAIRS_PER_CELL = 2**15, 6
VOLUME_PAIRS, VOLUME_PAIRS_PER_CELL = 2**18, 16
SPARSE = 1 / 3
"""An image with more of its cells in use is dense, and a batch of those is quicker on the grid."""
HANDFUL = 64
"""Up to this many cells a side, the exact method replaces an inexact grid even on dense images."""
TIED_MANY = 2**13
"""In a polyhedral metric many cells are torn between partners, which slows few against many."""

SAMPLE = 2**12
"""About how many cells are looked at to tell a dense item from points on a faint background."""
ALWAYS_KEPT = 256
"""Among so few points, looking for faint ones costs more than keeping them."""
NEGLECTED_ERRORS = 1e-12, 1e-9, 1e-7, 1e-5
"""The relative errors that leaving out faint cells may cause, to be tried in turn."""
TOL_SHARE = 0.25
"""The last error that is tried, as a share of `tol`. It moves each bound by as much."""


class Points(NamedTuple):
    """Cells, as flat indices, with their signed masses."""

    cells: Host
    masses: Host
    neglected: float = 0.0
    """The l1 norm of the cells that are left out."""


Fits = Callable[[Host, Host], Host]
"""From the numbers of cells that give and that take: whether the exact method should run."""


def exact_points(problem: Problem, layout: Layout, options: Options) -> dict[int, Points]:
    """The points of each item that goes to the exact method."""
    geometry = problem.geometry
    named = options.method == "exact" or geometry.positions is not None
    # The paper's stencil and rule are asked for in order to get the paper's numbers.
    free = options.method == "auto" and options.rule is None and geometry.kind == "centered"
    if not (named or free or options.method == "proven"):
        return {}
    if unknown := why_no_true_distances(geometry):
        if options.method == "auto":
            return {}
        raise ValueError(f"method={options.method!r} does not work {unknown}")
    along_paths = geometry.terrain is not None and not geometry.terrain.is_uniform
    searches = (
        (MAX_SEARCHED if named else AUTO_SEARCHED) / geometry.cells if along_paths else np.inf
    )

    def fits(gives: Host, takes: Host) -> Host:
        searchable = np.minimum(gives, takes) <= max(searches, 1)
        return _accepted(gives, takes) & searchable & (named or _cheap(geometry, gives, takes))

    hopeful = fits(*problem.support.T) | named
    if not (hopeful.all() or along_paths):
        hopeful |= fits(*_sampled_support(problem, options.tol))
    found = {}
    for item in np.flatnonzero(hopeful & (problem.norm > 0)).tolist():
        points: Points | None = Points(*problem.entries(item))
        if along_paths:  # The grid problem is the true one there, so no cell need be left out.
            points = points if fits(*problem.support[item]) else None
        elif points is not None:
            points = _fewest_left_out(geometry, points, fits, options.tol)
        if points is not None:
            found[item] = points
        elif named:
            gives, takes = problem.support[item]
            remedy = "use method='proven' or method='auto'"
            if along_paths:
                remedy = f"along paths, the smaller side is limited to {searches:,.0f}, so {remedy}"
            if geometry.positions:
                remedy = "an unbalanced line with uneven positions has no other, so bin it evenly"
            raise ValueError(
                f"method='exact' accepts up to {MAX_PAIRS:,} pairs of a cell that gives and one "
                f"that takes, and {MAX_CELLS:,} such cells unless one side has at most {FEW}, but "
                f"here {gives:,.0f} give and {takes:,.0f} take{layout.item(item)}; {remedy}"
            )
    return found


def may_be_exact(coarse: Problem, fine: Geometry, options: Options) -> Host:
    """Which items "auto" might solve exactly, from their sums over blocks, which are no more."""
    if options.method != "auto":
        return np.zeros(coarse.size, dtype=bool)
    gives, takes = _sampled_support(coarse, options.tol)
    return _accepted(gives, takes) & _cheap(fine, gives, takes)


def why_no_true_distances(geometry: Geometry) -> str:
    """Where the distances between cells are not known exactly, why, with a remedy."""
    terrain = geometry.terrain
    if terrain is None:
        return ""
    sphere = terrain.graticule
    if not terrain.is_uniform and not geometry.is_graph:
        where = "on a Sphere" if sphere else f"in the {geometry.metric} metric"
        other = "" if sphere else ", or metric='cityblock'"
        return f"with walls or a cost {where}; use method='auto'{other}"
    if sphere and not terrain.periodic[1] and sphere.step * (terrain.shape[1] - 1) > np.pi:
        return (
            "on a Sphere whose longitudes span over 180 degrees without closing, since great "
            "circles would cross the gap; pad it to the full circle, or use method='auto'"
        )
    return ""


def _accepted(gives: Host, takes: Host) -> Host:
    lopsided = (np.minimum(gives, takes) <= FEW) & (np.maximum(gives, takes) <= MAX_MANY)
    return (gives * takes <= MAX_PAIRS) & (lopsided | (gives + takes <= MAX_CELLS))


def _cheap(geometry: Geometry, gives: Host, takes: Host) -> Host:
    """Whether the exact method takes about as long as the grid, or less."""
    few, many, cells = np.minimum(gives, takes), np.maximum(gives, takes), geometry.cells
    inexact = not geometry.is_graph
    if len(geometry.shape) == 3:
        budget, suits = VOLUME_PAIRS + VOLUME_PAIRS_PER_CELL * cells, few > 0
    else:
        budget = PLANE_PAIRS + PLANE_PAIRS_PER_CELL * cells
        lopsided = (few <= PLANE_PAIRS_PER_CELL) & (many > HANDFUL)
        suits = (few + many <= SPARSE * cells) | (inexact & (lopsided | (many <= HANDFUL)))
    return (few <= 1) | ((few * many <= budget) & suits & (inexact | (many <= TIED_MANY)))


def _sampled_support(problem: Problem, tol: float) -> Host:
    """A low estimate of the numbers of giving and of taking cells that can matter at `tol`."""
    place, cells = problem.place, problem.geometry.cells
    xp = place.backend.xp
    stride = max(cells // SAMPLE, 1)
    while math.gcd(stride, cells) > 1:  # So that the sample does not keep to a few columns.
        stride += 1
    sample = xp.reshape(problem.rho, (problem.size, -1))[:, ::stride]
    faint = place.send(problem.norm[:, None] * (tol / cells), sample.dtype)
    counts = [
        xp.sum(xp.astype(side, sample.dtype), axis=1) for side in (sample > faint, sample < -faint)
    ]
    return place.backend.fetch(xp.stack(counts)) * ((stride + 1) / 2)


def _fewest_left_out(geometry: Geometry, points: Points, fits: Fits, tol: float) -> Points | None:
    """The points that fit with the least error, if any fit within a share of `tol`."""
    cells, masses, _ = points
    gives = masses > 0
    if len(cells) <= ALWAYS_KEPT and fits(gives.sum(), (~gives).sum()):
        return points
    # Cells are left out by whole binades, from the faintest up.
    size, ground = np.abs(masses), geometry.ground
    binade = np.frexp(size)[1]
    binade -= binade.min()
    below = np.bincount(binade, size).cumsum()
    # A unit that is left out unbalances the rest by as much.
    affordable = _lower_bound(geometry, points) / (2 * geometry.balance.reach(ground.diameter))
    last = TOL_SHARE * tol
    for error in (*(own for own in NEGLECTED_ERRORS if own < last), last):
        kept = binade >= np.searchsorted(below, error * affordable, "right")
        if fits((kept & gives).sum(), (kept & ~gives).sum()):
            return Points(cells=cells[kept], masses=masses[kept], neglected=size[~kept].sum())
    return None


def _lower_bound(geometry: Geometry, points: Points) -> float:
    """Every unit moves by a cell or is paid for, and no shadow on an axis moves further."""
    least = np.abs(points.masses).sum() * geometry.stencil.least
    if geometry.balance.prices or geometry.terrain is not None:
        return least
    indices = geometry.ground.points(points.cells)
    shadows = (np.abs(np.bincount(index, points.masses).cumsum()).sum() for index in indices)
    return max(least, *(cost * h for cost, h in zip(shadows, geometry.spacing, strict=True)))
