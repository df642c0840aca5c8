"""Lower bounds on the distances among many images, from their projections on a few lines.

Along a direction n of whole numbers, the cell i falls on the place n . i. The distance between two
such projections has a closed form, and is reached by a potential that climbs at most 1 from place
to place. A sum of those potentials, divided by the most that its gradient can be at a corner of a
cell, is feasible on the centered stencil and for the true distance alike. So the bounds hold for
both, and need no room for the grid's own error.
"""

import itertools
import math
from dataclasses import fields

import numpy as np

from beckmann._base.arrays import Host
from beckmann._collections.matrix import Matrix
from beckmann._grid.geometry import Geometry
from beckmann._problem.options import Options
from beckmann.backend._registry import from_device

HARMLESS = frozenset(
    {"metric", "spacing", "ndim", "normalize", "fit", "tol", "certify", "method", "levels"}
    | {"backend", "device", "threads", "callback"}
)
"""The bounds hold for any value of these options. Every other must be at its default."""
REACH = {1: 1, 2: 2, 3: 1}
"""The largest entry of a direction, by the number of axes. That makes 1, 8 and 13 directions."""
PROBES = 16
"""Gradients are measured along all moves of up to this many steps on each axis."""
PROBE_SHARE = math.sqrt(1 - 0.5 / PROBES**2)
"""The cosine of the largest angle from any direction to such a move, in up to three axes."""
TOLERANCES = 2
"""A solve may end this many `tol` low. The most in `benchmarks/fit_constants.py` is below one."""
ROUNDING = 1e-6
"""The share of the grid's span by which a solve may misplace mass: eight roundings of float32."""


def has_bounds(matrix: Matrix) -> bool:
    """Whether `ProjectionBounds` holds for the distances of this matrix."""
    others = (field for field in fields(Options) if field.name not in HARMLESS)
    return (
        matrix.geometry is not None
        and matrix.geometry.positions is None
        and all(getattr(matrix.options, field.name) == field.default for field in others)
    )


class ProjectionBounds:
    """The running sums of each image's projections at unit mass, which bound the distances."""

    def __init__(self, matrix: Matrix) -> None:
        geometry, self.offset = matrix.geometry, matrix.offset
        assert geometry is not None
        ndim = len(geometry.shape)
        directions = [n for n in _moves(ndim, REACH[ndim]) if math.gcd(*n) == 1]
        cells = np.indices(geometry.shape, dtype=np.int32).reshape(ndim, -1)
        places = [(place := n @ cells) - place.min() for n in directions]
        self.sums = [np.empty((len(matrix.images), place.max() + 1)) for place in places]
        masses = []
        for some, stack in matrix.stacks():
            x = from_device(stack).reshape(-1, geometry.cells).astype(float)
            x /= (largest := x.max(axis=1, keepdims=True))
            x /= (total := x.sum(axis=1, keepdims=True))
            masses.append((largest * total).min())
            for sums, place in zip(self.sums, places, strict=True):
                bins = place + sums.shape[1] * np.arange(len(x))[:, None]
                sums[some] = np.bincount(bins.ravel(), x.ravel()).reshape(len(x), -1).cumsum(axis=1)
        self.weights, self.rounding = _weights(directions, geometry), ROUNDING * geometry.span
        mass = 1.0 if matrix.options.normalizes else min(masses)
        self.scale = geometry.unit * mass * max(1 - TOLERANCES * matrix.options.tol, 0.0)

    def of_row(self, row: int) -> Host:
        """For each column of the matrix, a number that its entry in this row is not below."""
        from scipy.spatial.distance import cdist  # Its import is too slow for every command.

        apart = [cdist(x[row : row + 1], x[self.offset :], "cityblock")[0] for x in self.sums]
        return np.maximum((self.weights @ apart).max(axis=0) - self.rounding, 0.0) * self.scale


def _moves(ndim: int, reach: int) -> Host:
    """One of each two opposite vectors of whole numbers up to `reach`."""
    every = np.indices((2 * reach + 1,) * ndim).reshape(ndim, -1).T - reach
    return every[len(every) // 2 + 1 :]


def _weights(directions: list[Host], geometry: Geometry) -> Host:
    """Each row combines projections' distances into a bound: of one, a like few, or all."""
    ndim, spacing = len(geometry.shape), np.array(geometry.spacing)
    corners = np.array(list(itertools.product((0, 1), repeat=ndim)))
    gradient = (2 * corners - 1) / (2 ** (ndim - 1) * spacing)
    probes = _moves(ndim, PROBES)
    probes = probes / geometry.ground.length(list((probes / spacing).T))[:, None]
    slopes = []
    for n in directions:  # A projection's potential is a sum of steps, each of a height up to 1.
        places = corners @ n
        steps = places > np.arange(places.min(), places.max())[:, None]
        slopes.append(np.abs(steps @ gradient @ probes.T).sum(axis=0))
    kinds = np.abs(directions).sum(axis=1)
    groups = np.vstack([np.eye(len(kinds)), np.unique(kinds)[:, None] == kinds, kinds > 0])
    groups /= np.linalg.norm(np.array(directions) / spacing, axis=1)
    return groups * PROBE_SHARE / (groups @ slopes).max(axis=1, keepdims=True)
