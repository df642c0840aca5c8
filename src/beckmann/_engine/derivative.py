"""The derivative of the distance, for the libraries that differentiate.

By the envelope theorem it is the potential, so no iteration is unrolled or stored.
"""

from collections.abc import Sequence

import numpy as np

from beckmann._base.arrays import Array, Host, Namespace, constant
from beckmann._engine.result import Result
from beckmann._grid.discretizations import BALLS
from beckmann._problem.options import Options
from beckmann._raster.points import Points

FAR = 2.0**26
"""So many radii from a ball, only a direction matters. It is the root of float64's precision."""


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


def gradient_of_points(result: Result, points: Sequence[Points]) -> list[Host]:
    """The gradient of an exact distance in the first set of `points`, and minus that in the second.

    Each has a row for each point, with the gradient in its coordinates and then in its weight.
    """
    (a, b), merged, options = points, result.merged, result.options
    assert merged is not None
    outcome = result.parts[0].outcome
    assert outcome is not None
    plan = merged.plan(outcome.moves(0)).tocoo()
    potential = result.place.download(outcome.potential())
    potential = result.geometry.reported(np, potential, outcome.problem.nets)[0]
    moves = (a.coordinates[plan.row] - b.coordinates[plan.col]).T
    # The gradient of a norm is where a point far out along the move meets the dual ball.
    far_out = FAR * moves / np.maximum(np.abs(moves).max(axis=0), np.finfo(float).tiny)
    pulls = plan.data * BALLS[options.metric].project(np, tuple(far_out))
    places = [place for place, _ in merged.sets]
    masses = [np.bincount(i, x.weights, merged.count) for i, x in zip(places, points, strict=True)]
    tables = []
    for k, ends in enumerate((plan.row, plan.col)):
        in_places = [np.bincount(ends, x, len(places[k])) for x in pulls]
        in_masses = gradient(np, masses[k], masses[1 - k], potential, options=options, ndim=1)
        tables.append(np.column_stack([*in_places, in_masses[places[k]]]))
    return tables
