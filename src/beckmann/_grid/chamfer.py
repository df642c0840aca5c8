"""Lipschitz envelopes by chamfer passes: a running minimum along each of some lattice directions.

Where neighbouring directions span the lattice, one pass along each gives the exact envelope in the
polyhedral norm that they generate. For some metrics that norm is the metric itself. In the plane
the Stern-Brocot tree has directions that bring it as close as one likes to any other.
"""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.balls import Ball
from beckmann._grid.ground import CTransform, Envelope, Ground

Direction = tuple[int, ...]

INTEGER_BITS = 61
"""A height and its apex's index share so many bits of an int64, with room to add a step."""


class Chamfer(CTransform):
    """Lower envelopes in a norm that lies between the ground metric and `lipschitz` times it."""

    def __init__(
        self, ground: Ground, directions: Sequence[Direction], lipschitz: float = 1.0
    ) -> None:
        """`directions` have no negative entry, and stand for all their mirror images."""
        self.ground, self.lipschitz = ground, lipschitz
        self._steps = list(zip(directions, ground.length(np.transpose(directions)), strict=True))

    def envelope(self, cells: Host, heights: Host, *, apexes: bool = False) -> Envelope:
        ground = self.ground
        lowest, ceiling = heights.min(), 2 * self.lipschitz * ground.diameter
        x = np.full(ground.cells, ceiling)
        x[cells] = np.minimum(heights - lowest, ceiling)
        if not apexes:
            return Envelope(value=self._passes(x, float) + lowest, apex=None)
        # In integers, the low bits of a height carry the cell that it came from.
        bits = (ground.cells - 1).bit_length()
        quantum = ceiling / 2.0 ** (INTEGER_BITS - bits)
        x = (x / quantum).astype(np.int64) << bits | np.arange(ground.cells)
        x = self._passes(x, lambda length: int(length / quantum) << bits)
        return Envelope(value=(x >> bits) * quantum + lowest, apex=x & (2**bits - 1))

    def _passes(self, x: Host, cost: Callable[[float], float]) -> Host:
        """Take the running minimum of the flat heights `x` along every direction, both ways.

        `cost` turns the length of a step into the unit of `x`.
        """
        shape = self.ground.shape
        # A periodic axis is unrolled by half a period on each side.
        margins = [n // 2 * wraps for n, wraps in zip(shape, self.ground.periodic, strict=False)]
        x = np.pad(x.reshape(shape), np.transpose([margins]), mode="wrap")
        for axis in range(x.ndim):  # Each direction advances by whole slabs along its main axis.
            for direction, length in self._steps:
                if np.argmax(direction) == axis:
                    main, *others = np.roll(direction, -axis).tolist()
                    for across in product(*({step, -step} for step in others)):
                        _running_minimum(x, main, across, cost(length))
                        _running_minimum(x[::-1], main, across, cost(length))
            x = np.ascontiguousarray(np.moveaxis(x, 0, -1))
        return x[tuple(map(slice, margins, np.add(margins, shape)))].ravel()


def _running_minimum(x: Host, main: int, across: Sequence[int], cost: float) -> None:
    """Set x[p] = min(x[p], x[p - (main, *across)] + cost), in place and row after row."""
    to, origin = (
        x[
            :,
            *(
                slice(max(sign * k, 0), n + min(sign * k, 0))
                for k, n in zip(across, x.shape[1:], strict=True)
            ),
        ]
        for sign in (1, -1)
    )
    for row in range(main, len(x), main):
        slab = to[row : row + main]
        np.minimum(slab, origin[row - main : row - main + len(slab)] + cost, out=slab)


def chamfer_for(ground: Ground, *, excess: float) -> Chamfer | None:
    """The chamfer passes that come within a share `excess` of a flat ground's metric, if any do."""
    ndim = len(ground.shape)
    corners = [step for step in product((0, 1), repeat=ndim) if any(step)]
    if ground.ball is Ball.BOX or ndim == 1:
        return Chamfer(ground, [step for step in corners if sum(step) == 1])
    if ground.ball is Ball.DIAMOND and len(set(ground.spacing)) == 1:
        return Chamfer(ground, corners)
    return _stern_brocot(ground, excess) if ndim == 2 and excess else None


def _stern_brocot(ground: Ground, excess: float) -> Chamfer:
    """Put mediants between directions until their norm is within `excess` of the metric."""
    (rows, columns), (down, across) = ground.shape, ground.spacing
    directions, lipschitz = [(1, 0), (0, 1)], 1.0
    sectors = [((1, 0), (0, 1))]
    while sectors:
        p, q = sectors.pop()
        mediant = p[0] + q[0], p[1] + q[1]
        if mediant[0] >= rows or mediant[1] >= columns:
            continue  # No move on the grid lies strictly between the two.
        # Within the sector the norm is linear, and this is its gradient.
        first, second = ground.length(p), ground.length(q)
        slope = (first * q[1] - second * p[1]) / down, (second * p[0] - first * q[0]) / across
        steepness = float(ground.ball.norm(np, slope))
        if steepness <= 1 + excess:
            lipschitz = max(lipschitz, steepness)
        else:
            directions.append(mediant)
            sectors += [(p, mediant), (mediant, q)]
    return Chamfer(ground, directions, lipschitz)
