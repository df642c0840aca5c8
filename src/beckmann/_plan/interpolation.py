"""McCann's displacement interpolation, put back on the grid."""

from itertools import product

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.ground import Ground
from beckmann._plan.moves import Moves


def interpolate(ground: Ground, moves: Moves, *, a: Host, b: Host, t: float) -> Host:
    """The masses at the time `t`, from 0 to 1, of a plan that moves a to b.

    `a`, `b` and the result have shape (cells,). What does not move fades from its value in a to its
    value in b.
    """
    moves = moves.where(moves.source != moves.sink)
    leaving, arriving = moves.marginals(ground.cells)
    resting = (1 - t) * (a - leaving) + t * (b - arriving)
    if min(a.min(), b.min()) >= 0:  # Rounding must not take it below zero.
        resting = np.maximum(resting, 0.0)
    below, part = np.divmod(ground.along(moves.source, moves.sink, t), 1)
    below = below.astype(np.intp)
    # Cloud-in-cell weights keep both the mass and its centre.
    for corner in product((0, 1), repeat=len(ground.shape)):
        step = np.array(corner)[:, None]
        cells = np.ravel_multi_index(tuple(below + step), ground.shape, mode="wrap")
        share = np.where(step, part, 1 - part).prod(axis=0)
        resting += np.bincount(cells, moves.mass * share, ground.cells)
    return resting
