"""True bounds for a pair that was solved on a coarser grid than it lies on."""

import math
from dataclasses import replace

import numpy as np

from beckmann._base.errors import warn
from beckmann._solve import pipeline

CHARGE_SHARE, LOOSEST = 0.1, 0.5
"""The proof's own gap, as a share of the charge for the coarser grid; and the most as a `tol`."""
PLANE_CELLS, OTHER_CELLS = 2**20, 2**15
"""The largest grids on which such a proof takes seconds: in a plain 2D box, and elsewhere."""


def is_quick(coarse: pipeline.Setup) -> bool:
    """Whether this grid is small enough for `true_bounds`."""
    is_plane = len(coarse.geometry.shape) < 3 and coarse.options.domain is None
    return coarse.geometry.cells <= (PLANE_CELLS if is_plane else OTHER_CELLS)


def true_bounds(coarse: pipeline.Setup, *, value: float, charge: float) -> tuple[float, float]:
    """Bounds on a distance near `value`, if taking the inputs to a grid cost at most `charge`."""
    if coarse.geometry.why_no_true_distances or not is_quick(coarse):
        return 0.0, math.inf
    tol = float(np.clip(CHARGE_SHARE * charge / (value or 1.0), coarse.options.tol, LOOSEST))
    options = replace(coarse.options, method="proven", tol=tol, callback=None, max_iter=None)
    (lower,), (upper,) = pipeline.run(coarse._replace(options=options)).bounds
    return min(max(float(lower) - charge, 0.0), value), max(float(upper) + charge, value)


def warn_with_bounds(tol: float, bounds: tuple[float, float], *, grids: str, remedy: str) -> None:
    """Emit a `ConvergenceWarning` for a value that none of these `grids` settled."""
    warn(
        f"tol={tol:g} was not reached on any grid that {grids}: the true distance lies between "
        f"{bounds[0]:.6g} and {bounds[1]:.6g}. Raise tol=, or {remedy}"
    )
