"""The geometry of scattered points, whose distinct places are numbered as the cells of a line."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.domain.great_circles import angle_between, unit_vectors
from beckmann._grid.geometry import Geometry
from beckmann._grid.ground import Check, CTransform, Envelope, Ground, Indices
from beckmann._plan.moves import Moves, joined


@dataclass(frozen=True, kw_only=True, eq=False)
class Places(Ground, CTransform):
    """The distances between scattered places, in a unit that is about the longest of them."""

    coordinates: Host
    """The places in the user's unit, with shape (axes, places). On a sphere they are degrees."""
    radius: float | None
    """The radius of the sphere that they lie on, if any."""

    @cached_property
    def extent(self) -> float:
        """A bound on the distance between any two places, in the user's unit."""
        if self.radius:
            return np.pi * self.radius
        return float(self.ball.dual.norm(np, list(np.ptp(self.coordinates, axis=1))))

    @cached_property
    def unit(self) -> float:
        """The user's length of one unit. It is a power of two, so that it rounds nothing."""
        return float(np.ldexp(1.0, np.frexp(self.extent)[1]))

    @cached_property
    def diameter(self) -> float:
        return self.extent / self.unit

    def between(self, x: Indices, y: Indices) -> Host:
        start, end = self.coordinates[:, x[0]], self.coordinates[:, y[0]]
        if self.radius:
            vectors = (unit_vectors(*np.radians(place[::-1])) for place in (start, end))
            return angle_between(*vectors) * (self.radius / self.unit)
        steps = [p - q for p, q in zip(start, end, strict=True)]
        return self.ball.dual.norm(np, steps) / self.unit

    def c_transform(self, *, excess: float = 0.0, check: Check = None) -> CTransform:
        return self

    def envelope(self, cells: Host, heights: Host, *, apexes: bool = False) -> Envelope:
        every = np.arange(self.cells)
        cones = (y + self.lengths(x, every) for x, y in zip(cells[:, None], heights, strict=True))
        return Envelope(value=reduce(np.minimum, cones), apex=None)


@dataclass(frozen=True, kw_only=True)
class Scattered(Geometry):
    """A domain of places that have distances but no stencil, so only direct solvers work on it."""

    places: Places
    forbids_transport = False

    @property
    def ground(self) -> Ground:
        return self.places

    @property
    def diameter(self) -> float:
        return self.places.diameter

    @property
    def line_lengths(self) -> Host:
        return np.append(np.diff(self.places.coordinates[0]) / self.unit, 0.0)


class MergedPoints:
    """Two sets of weighted points, with the points at one place merged. On a line, places rise."""

    def __init__(self, coordinates: Host, weights: Sequence[Host]) -> None:
        """`coordinates` has shape (axes, points), with the points of both sets end to end."""
        order = np.argsort(coordinates[0])
        if not np.diff(coordinates[0, order]).all():
            order = np.lexsort(coordinates[::-1])
        coordinates, place = coordinates.take(order, axis=1), np.empty_like(order)
        is_new = np.append(True, np.diff(coordinates).any(axis=0))
        place[order], self.count = is_new.cumsum() - 1, int(is_new.sum())
        self.coordinates = coordinates.compress(is_new, axis=1)
        """The distinct places, with shape (axes, places)."""
        self.sets = list(zip(np.split(place, [len(weights[0])]), weights, strict=True))
        """For each of the two sets, the place and the weight of each point."""
        self.masses = [np.bincount(*one, self.count) for one in self.sets]
        """The mass of each set at each place."""

    def plan(self, moves: Moves) -> Any:
        """The sparse plan between the points, from moves between places that the points share."""
        from scipy.sparse import csr_array

        count, shares = self.count, []
        for (place, weights), mass in zip(self.sets, self.masses, strict=True):
            if weights.min() < 0:
                raise ValueError("points with negative weights have no plan; shift the weights")
            share = np.divide(weights, mass[place], out=np.zeros(len(place)), where=weights > 0)
            shares.append(csr_array((share, (np.arange(len(place)), place)), (len(place), count)))
        stay = np.arange(count)
        source, sink, mass = joined(moves, Moves(stay, stay, np.minimum(*self.masses)))
        between_places = csr_array((mass, (source, sink)), (count, count))
        return csr_array(shares[0] @ between_places @ shares[1].T)
