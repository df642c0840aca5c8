"""The derivative of the distance, for the libraries that differentiate.

By the envelope theorem it is the potential, so no iteration is unrolled or stored.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from beckmann._base.arrays import Array, Host, Namespace
from beckmann._problem.options import Options
from beckmann._solve.solution import Solution


@dataclass(frozen=True, kw_only=True)
class DistanceCall:
    """One call of `distance`: the `Derivative` that `Backend.differentiate` receives."""

    run: Callable[[Array, Array, Options], Solution]
    options: Options
    ndim: int
    batch: tuple[int, ...]
    dtype: str
    """The shape and dtype of the distance."""

    def distance(self, a: Array, b: Array) -> Array:
        """The value alone."""
        return self.run(a, b, self.options).distance

    def evaluate(self, a: Array, b: Array) -> tuple[Array, Array]:
        """The distance and the potential. The arrays may have gained leading batch axes."""
        solution = self.run(a, b, replace(self.options, ndim=self.ndim))
        return solution.distance, solution.potential

    def evaluate_on_host(self, a: Array, b: Array) -> tuple[Host, Host]:
        """`evaluate` on NumPy arrays alone, for a callback out of a compiled program."""
        host = replace(self, options=replace(self.options, backend="auto", device=None))
        distance, potential = host.evaluate(np.asarray(a), np.asarray(b))
        return np.asarray(distance), potential

    def pullback(
        self, xp: Namespace, weight: Array, a: Array, b: Array, potential: Array
    ) -> tuple[Array, Array]:
        """The gradients of sum(weight * distance), for a and b of the potential's shape."""
        ga, gb = pullback(xp, weight, a, b, potential, self.options.normalizes)
        return xp.astype(ga, a.dtype), xp.astype(gb, b.dtype)


def pullback(
    xp: Namespace, weight: Array, a: Array, b: Array, potential: Array, normalized: bool
) -> tuple[Array, Array]:
    """`Derivative.pullback`, in operations that NumPy, torch and JAX spell alike."""
    axes = tuple(range(weight.ndim - potential.ndim, 0))
    weight = weight[(..., *(None,) * len(axes))]
    gradients = []
    for x, sign in ((a, 1.0), (b, -1.0)):
        gradient = potential
        if normalized:  # Through x / sum(x).
            x = x + xp.zeros_like(potential)  # In the potential's precision.
            mass = xp.sum(x, axis=axes, keepdims=True)
            gradient = (potential - xp.sum(potential * (x / mass), axis=axes, keepdims=True)) / mass
        gradients.append(sign * weight * gradient)
    return gradients[0], gradients[1]
