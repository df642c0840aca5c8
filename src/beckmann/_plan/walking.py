"""From a plan to a flux: each mass walks the cells near its straight line.

Moves are cut in two, again and again, on the cut whose index has the most trailing zeros. Pieces of
different moves then coincide and are merged, so that long moves cost little more than short ones.
"""

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.ground import Ground
from beckmann._plan.moves import Moves


def walk(ground: Ground, moves: Moves) -> Host:
    """The flux of a plan: the mass that crosses from each cell to the next. Shape (ndim, *grid)."""
    shape = ground.shape
    flux = np.zeros((len(shape), ground.cells))

    def flat(points: Host) -> Host:
        return np.ravel_multi_index(tuple(points), shape, mode="wrap")

    moves = Moves(*ground.steps(*moves))
    while len(moves.mass):
        start = np.array(ground.points(moves.source))
        offset = np.array(ground.offsets(start, ground.points(moves.sink)))
        short = np.abs(offset).max(axis=0) <= 1
        at, mass = start[:, short], moves.mass[short]
        for axis, step in enumerate(offset[:, short]):
            at[axis] += np.minimum(step, 0)
            flux[axis] += np.bincount(flat(at), step * mass, ground.cells)
            at[axis] += np.maximum(step, 0)

        moves, start, offset = moves.where(~short), start[:, ~short], offset[:, ~short]
        main = np.abs(offset).argmax(axis=0)[None]
        first, steps = (np.take_along_axis(x, main, axis=0)[0] for x in (start, offset))
        low, high = np.minimum(first, first + steps), np.maximum(first, first + steps) - 1
        base = 1 << max(shape).bit_length()  # A way across a seam has negative indices.
        differing = np.frexp((low + base) ^ (high + base))[1] - 1
        cut = ((high + base) >> differing << differing) - base
        middle = flat(start + np.rint(offset * ((cut - first) / steps)).astype(np.intp))
        moves = Moves(
            source=np.concatenate([moves.source, middle]),
            sink=np.concatenate([middle, moves.sink]),
            mass=np.tile(moves.mass, 2),
        ).merged(ground.cells)
    return flux.reshape(len(shape), *shape)
