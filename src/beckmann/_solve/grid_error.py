"""When the grid problem's value may be noticeably off the true distance."""

import numpy as np

from beckmann._grid.geometry import Geometry
from beckmann._solve.number import Distances

NOTICEABLE = 3e-3
SHORT_MOVES = {("euclidean", 2): 8.0, ("euclidean", 3): 16.0}
"""By metric and number of axes: below this mean move, in widest cells, the error can be noticeable.

From `benchmarks/true_distance.py short`. For the other inexact grids no length is safe.
"""
SPARSE, SPARSE_FACTOR = 0.1, 8
"""Between isolated points, on at most this share of the cells, moves must be that much longer."""


def may_be_off(found: Distances, geometry: Geometry) -> bool:
    """Whether in some pair mass moves so few cells that the value may be over `NOTICEABLE` off.

    Never where the proven method, which is the remedy, is refused.
    """
    if geometry.is_graph or geometry.why_no_true_distances:
        return False
    moves = [own.mean_move for own in found.settled]
    for _, outcome in found.result.parts if found.result else ():
        if not outcome.bounds_true_distance:
            sparse = outcome.problem.support.sum(axis=1) <= SPARSE * geometry.cells
            mean_move = 2 * outcome.distance / outcome.problem.norm
            moves.append(mean_move / np.where(sparse, SPARSE_FACTOR, 1))
    safe = SHORT_MOVES.get((geometry.metric, len(geometry.shape)), np.inf) * max(geometry.spacing)
    return any((own < safe).any() for own in moves)
