"""The derivative of the distance, for the libraries that differentiate.

By the envelope theorem it is the potential, so no iteration is unrolled or stored.
"""

from beckmann._base.arrays import Array, Namespace, constant
from beckmann._problem.options import Options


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
