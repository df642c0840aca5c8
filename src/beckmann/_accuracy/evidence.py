"""A test of a value that does not rest on the fitted estimates.

The estimates assume that the linear solve of each iteration is accurate, so that the flux delivers
all the mass. Where rounding has spoilt that solve, the iteration can come to rest at a wrong value.
The mass that is left undelivered shows it.
"""

import numpy as np

from beckmann._accuracy.estimates import Stage
from beckmann._base import fitted
from beckmann._base.arrays import Array, Host, total


def flux_agrees(
    stage: Stage, undelivered: Array, *, potential: Array, value: Host, tol: float
) -> Host:
    """Return whether the flux of an iterate bears out its `value`. Booleans, shape (items,).

    The value may be too low by what it costs to move the `undelivered` mass. It may be too high by
    what the potential earns on that mass, for which no flux has paid. Both arrays have shape
    (items, *grid), and belong to densities of unit l1 norm.
    """
    xp, stencil = stage.backend.xp, stage.stencil
    sums = stage.geometry.rough_cost(xp, stencil, undelivered), total(xp, potential * undelivered)
    discrepancy = np.abs(stage.backend.fetch(xp.stack(sums))).sum(axis=0)
    return discrepancy <= fitted.DISCREPANCY * tol * np.maximum(value, stencil.least)
