"""What the finest level would add to a coarse level's value, and how uncertain that is.

To first order the potential tells: it pairs its gradient with the cells' dipoles, and its
Laplacian, over 24, with their masses, which fill the cells and are no points.
The rest is estimated.

- Evening out a cell takes the work d of its detail, which rides on the work M that the flux does
  there for about hypot(M, d) - M.
- The stencil's corners carry no checkerboard, so that costs a share of its own work.
- A dipole that exceeds the flux along its axis turns that flux round, so the slope says nothing.
- The corrections are off where the potential bends, and where mass moves only a few cells. Bends
  at random places mostly cancel, but those along one row or column all err alike.
"""

from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import Host, constant, cut, per_item, total
from beckmann._grid.haar import Moments
from beckmann._solvers.iterative.scheme import Iterate
from beckmann._solvers.iterative.stage import Stage

# The least weights that covered series 0 of `benchmarks/estimate.py`, plus a quarter.
DIPOLE_SHARE, DETAIL_SHARE, PARITY_SHARE = 0.12, 1.25, 0.33
BENDING_SHARE, SHORT_MOVE_SHARE = 0.013, 0.033
CREASE_SHARE, CREASE_DIPOLE = 0.1, 18.0
"""Of the bends along a line; and how much more than a mass a dipole counts there."""
REVERSAL_SHARE, SEPARABLE_REVERSAL_SHARE = 0.5, 1.2
"""In the cityblock metric, nothing rides on the flux along the other axis."""


class Extrapolation(NamedTuple):
    """Per item, in the unit of the value."""

    correction: Host
    error: Host
    """What is independent of the solver's error, and adds to it in squares."""
    bias: Host
    """What stripes may add to it in full."""


def least_error(value: Host, *, norm: Host, detail: Host, width: float) -> Host:
    """A lower bound on the error, from the sums over a level whose cells are this wide."""
    evening = np.hypot(value, detail * width) - value
    return DETAIL_SHARE * evening + SHORT_MOVE_SHARE * (norm * width) ** 2 / value


def extrapolated(
    stage: Stage, moments: Moments, final: Iterate, *, value: Host, norm: Host
) -> Extrapolation:
    """From a level's moments of a - b, its `value`, and its iterate for `a - b` over `norm`."""
    xp, stencil = stage.backend.xp, stage.stencil
    mass, *dipoles, parity, detail = (xp.astype(x, stage.like.dtype) for x in moments)
    potential, width = final.potential, max(stencil.spacing)
    crossings = stencil.crossings(xp, stencil.shrink(xp, final.z))
    # Work is in the flux's own unit, where nothing underflows.
    unit, size = final.step * norm, xp.abs(mass)
    per_unit = per_item(xp, constant(xp, 1 / unit, mass), mass)
    first_order = bending = squared = reversed_ = 0.0
    creases = []
    for axis, (dipole, h) in enumerate(zip(dipoles, stencil.spacing, strict=True), 1):
        rises = cut(potential, axis, 1, None) - cut(potential, axis, 0, -1)
        # A block on the border has one neighbour, whose slope goes on.
        rises = xp.concat([cut(rises, axis, 0, 1), rises, cut(rises, axis, -1, None)], axis=axis)
        ahead, behind = cut(rises, axis, 1, None), cut(rises, axis, 0, -1)
        passing, bend, offset = xp.abs(crossings[axis - 1][1]), ahead - behind, xp.abs(dipole)
        work = (cut(passing, axis, 1, None) + cut(passing, axis, 0, -1)) * (h / 2)
        first_order, bending = first_order + dipole * (ahead + behind), bending + bend
        squared = squared + work * work
        reversed_ = reversed_ + (xp.maximum(offset * (per_unit * h), work) - work)
        lines = xp.sum((size + offset * CREASE_DIPOLE) * xp.abs(bend), axis=3 - axis)
        creases.append(xp.sqrt(xp.sum((lines * per_unit[:, 0, :]) ** 2, axis=1)))
    bent, detail = mass * bending, detail * (per_unit * width)
    evening = xp.sqrt(squared + detail * detail) - xp.sqrt(squared)
    fields = first_order, bent, xp.abs(bent), evening, reversed_, xp.abs(parity), size
    twice_dipoles, spread, bends, evened, turned, checkered, own_norm, creased = (
        stage.backend.fetch(xp.stack([*(total(xp, x) for x in fields), creases[0] + creases[1]]))
    )
    error = (
        DIPOLE_SHARE * np.abs(twice_dipoles) / 2
        + DETAIL_SHARE * evened * unit
        + PARITY_SHARE * checkered * width * (not stencil.separable)
        + BENDING_SHARE * bends
        + SHORT_MOVE_SHARE * (own_norm * width) ** 2 / np.maximum(value, np.finfo(float).tiny)
    )
    turned *= SEPARABLE_REVERSAL_SHARE if stencil.separable else REVERSAL_SHARE
    return Extrapolation(
        correction=twice_dipoles / 2 + spread / 24,
        error=error,
        bias=(turned + CREASE_SHARE * creased) * unit,
    )
