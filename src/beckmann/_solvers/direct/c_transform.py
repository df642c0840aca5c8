"""Choosing how Lipschitz envelopes are found on each kind of ground."""

from collections.abc import Callable
from itertools import product

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.balls import Ball
from beckmann._grid.domain.ground import Wrapped
from beckmann._grid.domain.paths import ShortestPaths
from beckmann._grid.ground import Ground
from beckmann._solvers.direct.chamfer import Chamfer, stern_brocot
from beckmann._solvers.direct.cones import Cones, Envelope


class Unrolled:
    """Envelopes with periodic axes, from those of a box that repeats half a period on each side."""

    def __init__(self, ground: Wrapped, excess: float) -> None:
        self.ground = ground
        margins = [
            (n // 2 * wraps,) * 2 for n, wraps in zip(ground.shape, ground.periodic, strict=True)
        ]
        copies = np.pad(np.arange(ground.cells).reshape(ground.shape), margins, mode="wrap")
        self._original = copies.ravel()
        self._middle = np.flatnonzero(np.pad(np.ones(ground.shape, bool), margins))
        box = Ground(shape=copies.shape, spacing=ground.spacing, ball=ground.ball)
        self._inner = c_transform(box, excess=excess)
        self.lipschitz: float = self._inner.lipschitz

    def envelope(self, cells: Host, heights: Host, *, apexes: bool = False) -> Envelope:
        """The least `height + distance` over `cells`, at every cell of the grid."""
        x = np.full(self.ground.cells, np.inf)
        x[cells] = heights
        x = x[self._original]
        given = np.flatnonzero(x < np.inf)
        value, apex = self._inner.envelope(given, x[given], apexes=apexes)
        apex = None if apex is None else self._original[apex[self._middle]]
        return Envelope(value=value[self._middle], apex=apex)


class AlongPaths:
    """Envelopes on a graph, with zero in the regions that hold none of the cells."""

    lipschitz = 1.0

    def __init__(self, ground: ShortestPaths) -> None:
        self.ground = ground

    def envelope(self, cells: Host, heights: Host, *, apexes: bool = False) -> Envelope:
        """The least `height + distance` over `cells`. It does not tell the apexes."""
        value = self.ground.envelope(cells, heights)
        return Envelope(value=np.where(value < np.inf, value, 0.0), apex=None)


Transform = Chamfer | Cones | Unrolled | AlongPaths


def c_transform(
    ground: Ground, *, excess: float = 0.0, check: Callable[[], None] = lambda: None
) -> Transform:
    """The quickest way to envelopes whose Lipschitz constant is at most `1 + excess`."""
    if isinstance(ground, ShortestPaths):
        return AlongPaths(ground)
    ndim = len(ground.shape)
    corners = [step for step in product((0, 1), repeat=ndim) if any(step)]
    if ground.ball is Ball.BOX or ndim == 1:
        directions = [step for step in corners if sum(step) == 1]
    elif ground.ball is Ball.DIAMOND and len(set(ground.spacing)) == 1:
        directions = corners
    elif ndim == 2 and excess:
        directions = []
    else:
        return Cones(ground, check)
    if type(ground) is Wrapped:
        return Unrolled(ground, excess)
    if type(ground) is not Ground:
        return Cones(ground, check)
    return Chamfer(ground, directions) if directions else stern_brocot(ground, excess)
