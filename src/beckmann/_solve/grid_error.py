"""When the grid problem's value may be noticeably off the true distance."""

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.geometry import Geometry
from beckmann._problem.outcome import Outcome
from beckmann._solvers.direct.choice import why_no_true_distances

NOTICEABLE = 3e-3
SHORT_MOVES = {("euclidean", 2): 8.0, ("euclidean", 3): 16.0}
"""By metric and number of axes: below this mean move, in widest cells, the error can be noticeable.

From `benchmarks/true_distance.py short`. For the other inexact grids no length is safe.
"""
SPARSE, SPARSE_FACTOR = 0.1, 8
"""Between isolated points, on at most this share of the cells, moves must be that much longer."""


def may_be_off(outcome: Outcome) -> Host:
    """Per item, whether mass moves so few cells that the value may be over `NOTICEABLE` off.

    Never where the proven method, which is the remedy, is refused.
    """
    problem, geometry = outcome.problem, outcome.problem.geometry
    if outcome.is_true:
        return np.zeros(problem.size, dtype=bool)
    sparse = problem.support.sum(axis=1) <= SPARSE * geometry.cells
    return is_short(
        2 * outcome.distance / problem.norm / np.where(sparse, SPARSE_FACTOR, 1), geometry
    )


def is_short(mean_move: Host, geometry: Geometry) -> Host:
    """The same from each item's mean move on the grid."""
    safe = SHORT_MOVES.get((geometry.metric, len(geometry.shape)), np.inf)
    if geometry.is_graph or why_no_true_distances(geometry):
        safe = 0.0
    return mean_move < safe * max(geometry.spacing)
