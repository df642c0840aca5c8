"""The flux of a plan: each mass walks the cells nearest to its straight line."""

import numpy as np

from beckmann._base.arrays import Host
from beckmann._problem.outcome import Moves

CHUNK = 512
"""How many moves are walked at once."""


def path_flux(shape: tuple[int, ...], moves: Moves) -> Host:
    """The mass that crosses from each cell to the next, with shape (ndim, *shape)."""
    flux = np.zeros((len(shape), *shape))
    for first in range(0, len(moves.mass), CHUNK):
        sources, sinks, mass = (x[first : first + CHUNK] for x in moves)
        start = np.transpose(np.unravel_index(sources, shape))
        offset = np.transpose(np.unravel_index(sinks, shape)) - start

        # One step per face that a move crosses, in the order in which its line meets them.
        counts = np.abs(offset).ravel()
        move, axis = np.divmod(np.repeat(np.arange(counts.size), counts), len(shape))
        number = np.arange(len(move)) - np.repeat(np.cumsum(counts) - counts, counts)
        order = np.lexsort(((number + 0.5) / np.abs(offset[move, axis]), move))
        move, axis = move[order], axis[order]
        sign = np.sign(offset[move, axis])
        steps = np.eye(len(shape), dtype=np.intp)[axis] * sign[:, None]

        earlier = np.cumsum(offset, axis=0) - offset
        after = np.cumsum(steps, axis=0) + (start - earlier)[move]
        lower = np.minimum(after, after - steps)
        np.add.at(flux, (axis, *lower.T), sign * mass[move])
    return flux
