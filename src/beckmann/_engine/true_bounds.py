"""Bounds on the true distance of a pair that was solved on a coarser grid than it lies on."""

import math
from dataclasses import replace

import numpy as np

from beckmann._engine.request import Compute, Request, Want

CHARGE_SHARE, LOOSEST = 0.1, 0.5
"""The proof leaves a gap of the first share of the charge, and its `tol` is at most the second."""
PLANE_CELLS, OTHER_CELLS = 2**20, 2**15
"""The largest grids on which such a proof takes seconds: in a plain 2D box, and elsewhere."""


def is_quick_to_prove(coarse: Request) -> bool:
    """Whether a grid is small enough for `true_bounds`."""
    is_plane = len(coarse.geometry.shape) < 3 and coarse.options.domain is None
    return coarse.geometry.cells <= (PLANE_CELLS if is_plane else OTHER_CELLS)


def true_bounds(
    coarse: Request, *, value: float, charge: float, compute: Compute
) -> tuple[float, float]:
    """Bounds around `value`, if moving both inputs to the coarse grid cost at most `charge`."""
    if coarse.geometry.why_no_true_distances or not is_quick_to_prove(coarse):
        return 0.0, math.inf
    tol = float(np.clip(CHARGE_SHARE * charge / (value or 1.0), coarse.options.tol, LOOSEST))
    options = replace(coarse.options, method="proven", tol=tol, callback=None, max_iter=None)
    (lower,), (upper,) = compute(coarse.source, options, Want.FIELDS).bounds
    return min(max(float(lower) - charge, 0.0), value), max(float(upper) + charge, value)
