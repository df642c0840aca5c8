"""What the finest level would add to a coarse level's value, and how uncertain that is.

To first order the potential tells: it pairs its gradient with the cells' dipoles, and its
Laplacian, over 24, with their masses, which fill the cells and are no points.
The rest is estimated.

- Evening out a cell takes the work d of its detail, which rides on the work M that the flux does
  there for about hypot(M, d) - M.
- The stencil's corners carry no checkerboard, so that costs a share of its own work.
- The corrections are off where the potential bends, and where mass moves only a few cells.
"""

from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import Host, cut, total
from beckmann._grid.haar import Moments
from beckmann._iterative.scheme import Iterate
from beckmann._iterative.stage import Stage

# The least weights that covered one series of `benchmarks/hidden_detail.py`, plus a quarter.
DIPOLE_SHARE, DETAIL_SHARE, PARITY_SHARE = 0.17, 1.25, 0.33
BENDING_SHARE, SHORT_MOVE_SHARE = 0.02, 0.033


class Extrapolation(NamedTuple):
    """Per item, in the unit of the value."""

    value: Host
    error: Host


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
    padded, width = stencil.padded(xp, final.potential), max(stencil.spacing)
    crossings = stencil.crossings(xp, stencil.shrink(xp, final.z))
    first_order, bending, work = [], [], []
    for axis, (dipole, h) in enumerate(zip(dipoles, stencil.spacing, strict=True), 1):
        line = cut(padded, 3 - axis, 1, -1)
        rises = cut(line, axis, 1, None) - cut(line, axis, 0, -1)
        ahead, behind = cut(rises, axis, 1, None), cut(rises, axis, 0, -1)
        first_order.append(dipole * (ahead + behind))
        bending.append(ahead - behind)
        passing = xp.abs(crossings[axis - 1][1])
        work.append(((cut(passing, axis, 1, None) + cut(passing, axis, 0, -1)) * (h / 2)) ** 2)
    bent, squared = mass * (bending[0] + bending[1]), work[0] + work[1]
    # In the flux's own unit, where nothing underflows.
    unit = final.step * norm
    detail = detail * xp.asarray(
        (width / unit)[:, None, None], dtype=detail.dtype, device=detail.device
    )
    evening = xp.sqrt(squared + detail * detail) - xp.sqrt(squared)
    fields = (
        first_order[0] + first_order[1],
        bent,
        xp.abs(bent),
        evening,
        xp.abs(parity),
        xp.abs(mass),
    )
    twice_dipoles, spread, bends, evened, checkered, own_norm = stage.backend.fetch(
        xp.stack([total(xp, x) for x in fields])
    )
    error = (
        DIPOLE_SHARE * np.abs(twice_dipoles) / 2
        + DETAIL_SHARE * evened * unit
        + PARITY_SHARE * checkered * width * (not stencil.separable)
        + BENDING_SHARE * (np.abs(spread) + bends)
        + SHORT_MOVE_SHARE * (own_norm * width) ** 2 / np.maximum(value, np.finfo(float).tiny)
    )
    return Extrapolation(value=value + twice_dipoles / 2 + spread / 24, error=error)
