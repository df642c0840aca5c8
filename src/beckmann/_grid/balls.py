"""The unit balls that constrain the potential's gradient.

A vector field is a sequence of arrays of one shape, one for each component. The flux pays the dual
norm of the ball that holds the gradient. These are the paper's p and q, with 1/p + 1/q = 1.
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
        """The norm whose unit ball this is, at each point of the vector field `v`."""
        if self is Ball.ROUND:
            return xp.sqrt(reduce(add, (c * c for c in v)))
        return reduce(xp.maximum if self is Ball.BOX else add, (xp.abs(c) for c in v))

    def project(self, xp: Namespace, v: Sequence[Array], radius: Array | None = None) -> Field:
        """The nearest point of the ball, at each point of the vector field `v`.

        `radius` broadcasts against a component, and None means 1. By Moreau's identity, `v` minus
        the result is the shrinkage of `v`.
        """
        if self is Ball.BOX or len(v) == 1:
            return tuple(within(xp, c, radius) for c in v)
        if self is Ball.ROUND:
            length = self.norm(xp, v)
            length = clip(xp, length if radius is None else length / radius, 1.0, None)
            return tuple(c / length for c in v)
        if len(v) == 3:
            return _project_octahedron(xp, v, 1.0 if radius is None else radius)
        # The plane's l1 ball is a box in the coordinates x + y and x - y.
        plus, minus = within(xp, v[0] + v[1], radius), within(xp, v[0] - v[1], radius)
        return (plus + minus) * 0.5, (plus - minus) * 0.5


def within(xp: Namespace, x: Array, radius: Array | None) -> Array:
    """Clip `x` to `radius` on either side of zero. A radius of None means 1."""
    return clip(xp, x, -1.0, 1.0) if radius is None else xp.maximum(xp.minimum(x, radius), -radius)


def _project_octahedron(xp: Namespace, v: Sequence[Array], radius: Array) -> Field:
    """Project on the l1 ball in three dimensions, by soft thresholding.

    The threshold is the largest (sum of the k largest magnitudes - radius) / k.
    """
    x, y, z = (xp.abs(c) for c in v)
    excess = x + y + z - radius
    one = xp.maximum(xp.maximum(x, y), z) - radius
    two = (excess - xp.minimum(xp.minimum(x, y), z)) * 0.5
    level = clip(xp, xp.maximum(xp.maximum(one, two), excess / 3.0), 0.0, None)
    return tuple(c - within(xp, c, level) for c in v)
