"""The number for a pair that was solved on a coarser grid than it lies on, with true bounds."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beckmann._base.errors import warn
from beckmann._problem.progress import Level
from beckmann._solve import pipeline

CHARGE_SHARE, LOOSEST = 0.1, 0.5
"""The proof's own gap, as a share of the charge for the coarser grid; and the most as a `tol`."""


class Answer(NamedTuple):
    """In the user's units."""

    distance: float
    converged: bool
    method: str
    backend: str
    levels: tuple[Level, ...]
    bounds: Callable[[], tuple[float, ...]]

    def warn(self, fault: str) -> None:
        """Emit a `ConvergenceWarning` with the bounds."""
        lower, upper = self.bounds()
        warn(f"{fault}: the true distance lies between {lower:.6g} and {upper:.6g}. Raise tol=")


def true_bounds(coarse: pipeline.Setup, *, value: float, charge: float) -> tuple[float, float]:
    """Bounds on a distance near `value`, if taking the inputs to a grid cost at most `charge`."""
    tol = float(np.clip(CHARGE_SHARE * charge / (value or 1.0), coarse.options.tol, LOOSEST))
    options = replace(coarse.options, method="proven", tol=tol, callback=None, max_iter=None)
    (lower,), (upper,) = pipeline.run(coarse._replace(options=options)).bounds
    return max(float(lower) - charge, 0.0), float(upper) + charge
