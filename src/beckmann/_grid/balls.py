"""The unit balls that constrain the potential's gradient.

A vector field is a sequence of arrays, one per component. The flux pays the dual norm of the ball
that holds the gradient: the paper's p and q, with 1/p + 1/q = 1.
"""

from collections.abc import Sequence
from enum import IntEnum
from functools import reduce
from operator import add

from beckmann._base.arrays import Array, Field, Namespace, clip


class Ball(IntEnum):
    """A unit ball in one to three dimensions."""

    BOX = 0
    """q = inf: the cityblock metric."""
    ROUND = 1
    """q = 2: the Euclidean metric."""
    DIAMOND = 2
    """q = 1: the Chebyshev metric."""

    @property
    def dual(self) -> "Ball":
        """The ball of the dual norm."""
        return Ball(2 - self)

    def norm(self, xp: Namespace, v: Sequence[Array]) -> Array:
        """The norm whose unit ball this is, at each point."""
        if self is Ball.ROUND:
            return xp.sqrt(reduce(add, (c * c for c in v)))
        return reduce(xp.maximum if self is Ball.BOX else add, (xp.abs(c) for c in v))

    def project(self, xp: Namespace, v: Sequence[Array]) -> Field:
        """The nearest point of the ball. By Moreau's identity, `v` minus it is the shrinkage."""
        if self is Ball.BOX or len(v) == 1:
            return tuple(clip(xp, c, -1.0, 1.0) for c in v)
        if self is Ball.ROUND:
            length = clip(xp, self.norm(xp, v), 1.0, None)
            return tuple(c / length for c in v)
        return _project_rhombus(xp, *v) if len(v) == 2 else _project_octahedron(xp, v)


def _project_rhombus(xp: Namespace, x: Array, y: Array) -> Field:
    """The plane's l1 ball is a box in the coordinates x + y and x - y."""
    plus, minus = clip(xp, x + y, -1.0, 1.0), clip(xp, x - y, -1.0, 1.0)
    return (plus + minus) * 0.5, (plus - minus) * 0.5


def _project_octahedron(xp: Namespace, v: Sequence[Array]) -> Field:
    """Soft-threshold by the largest (sum of the k largest magnitudes - 1) / k."""
    x, y, z = (xp.abs(c) for c in v)
    excess = x + y + z - 1.0
    one = xp.maximum(xp.maximum(x, y), z) - 1.0
    two = (excess - xp.minimum(xp.minimum(x, y), z)) * 0.5
    level = clip(xp, xp.maximum(xp.maximum(one, two), excess / 3.0), 0.0, None)
    return tuple(c - xp.maximum(xp.minimum(c, level), -level) for c in v)
