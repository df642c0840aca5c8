"""The derivative of the distance, for the libraries that differentiate.

By the envelope theorem it is the potential, so no iteration is unrolled or stored.
"""

from dataclasses import dataclass, replace

import numpy as np

from beckmann._base.arrays import Array, Host, Namespace, constant
from beckmann._engine.compute import compare, distance_alone
from beckmann._engine.request import Want
from beckmann._engine.result import Result
from beckmann._problem.options import Options


@dataclass(frozen=True, kw_only=True)
class DistanceCall:
    """One call of `distance`: the `Derivative` that `Backend.differentiate` receives."""

    init: Result | None
    options: Options
    ndim: int
    batch: tuple[int, ...]
    dtype: str
    eps: float
    """The rounding unit of the inputs as the user gave them. A backend may widen them."""

    def distance(self, a: Array, b: Array) -> Array:
        """The distance alone, with the shape of the batch."""
        return distance_alone(a, b, self.options, init=self.init)

    def evaluate(self, a: Array, b: Array) -> tuple[Array, Array]:
        """The distance and the potential. The arrays may have gained leading batch axes."""
        options = replace(self.options, ndim=self.ndim)
        result = compare(a, b, options, Want.FIELDS, init=self.init, eps=self.eps)
        return result.deliver(result.distance), result.fields.potential

    def evaluate_on_host(self, a: Array, b: Array) -> tuple[Host, Host]:
        """`evaluate` on NumPy arrays alone, for a callback out of a compiled program."""
        host = replace(self, options=replace(self.options, backend="auto", device=None))
        distance, potential = host.evaluate(np.asarray(a), np.asarray(b))
        return np.asarray(distance), potential

    def pullback(
        self, xp: Namespace, weight: Array, a: Array, b: Array, potential: Array
    ) -> tuple[Array, Array]:
        """The gradients of sum(weight * distance), for a and b of the potential's shape."""
        weight = weight[(..., *(None,) * self.ndim)]
        in_a, in_b = (
            gradient(xp, x, other, potential, options=self.options, ndim=self.ndim)
            for x, other in ((a, b), (b, a))
        )
        return xp.astype(weight * in_a, a.dtype), xp.astype(-weight * in_b, b.dtype)


def gradient(
    xp: Namespace, x: Array, other: Array, potential: Array, *, options: Options, ndim: int
) -> Array:
    """The gradient of each item's distance in `x` if that is `a`, and minus it if that is `b`.

    `other` is the other input. The result has the shape of the potential, (*batch, *grid).
    """
    grid = tuple(potential.shape[-ndim:])
    weights = None if options.domain is None else options.geometry_for(grid).weights
    if weights is not None:
        weights = constant(xp, weights.reshape(grid).copy(), potential)
    axes = tuple(range(-ndim, 0))

    def masses(x: Array) -> Array:
        x = xp.astype(x, potential.dtype)
        return x if weights is None else xp.where(weights > 0, x, xp.zeros_like(x)) * weights

    def total(x: Array) -> Array:
        return xp.sum(x, axis=axes, keepdims=True)

    if options.normalizes:  # Through x / sum(x).
        mass = total(x := masses(x))
        potential = (potential - total(potential * (x / mass))) / mass
    elif options.per_matched:  # Through the smaller mass. Two equal ones share that.
        x, other = masses(x), masses(other)
        mass, share = xp.minimum(total(x), total(other)), (1 + xp.sign(total(other) - total(x))) / 2
        potential = (potential - share * total(potential * ((x - other) / mass))) / mass
    return potential if weights is None else potential * weights
