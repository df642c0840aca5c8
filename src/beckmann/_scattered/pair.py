"""The difference of two sets of points, and the distances between its places."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.balls import Ball
from beckmann._grid.discretizations import BALLS
from beckmann._grid.domain.great_circles import angle_between, unit_vectors
from beckmann._grid.ground import Ground, Indices
from beckmann._plan.moves import Moves, joined
from beckmann._problem.inputs import examine
from beckmann._problem.options import Options
from beckmann._problem.value_checks import MASS_ROUNDINGS, check_balance
from beckmann._raster.points import Points

DECADES = 100
"""Beyond so many from one, the squares of lengths would leave the range of floats."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Places(Ground):
    """The distances between scattered places, which are numbered as the cells of a line."""

    coordinates: Host
    """A row for each axis."""
    radius: float | None

    def between(self, x: Indices, y: Indices) -> Host:
        ends = [self.coordinates[:, own[0]] for own in (x, y)]
        if self.radius:
            vectors = (unit_vectors(*np.radians(own[::-1])) for own in ends)
            return self.radius * angle_between(*vectors)
        return self.ball.dual.norm(np, [p - q for p, q in zip(*ends, strict=True)])

    @cached_property
    def diameter(self) -> float:
        if self.radius:
            return np.pi * self.radius
        return float(self.ball.dual.norm(np, list(np.ptp(self.coordinates, axis=1))))


class Pair:
    """Two sets of points, with those at one place joined. On a line, the places rise."""

    def __init__(self, a: Points, b: Points, options: Options, names: tuple[str, str]) -> None:
        weights = [x.weights for x in (a, b)]
        if options.normalizes:
            weights = [x / x.max() for x in weights]
            weights = [x / x.sum() for x in weights]
        elif options.per_matched:
            weights = [x / min(own.sum() for own in weights) for x in weights]
        elif not options.keeps_masses:
            masses = np.array([[x.sum() for x in weights]])
            check_balance(masses, examine(weights[0], weights[0], 1, names))
        every = np.vstack([a.coordinates, b.coordinates]).T
        if not a.radius:  # An axis without extent has no part in any distance.
            every = every[[k for k, x in enumerate(every) if np.ptp(x)] or [0]]
        if (extent := np.ptp(every, axis=1).max()) and abs(np.log10(extent)) > DECADES:
            raise ValueError(f"{' and '.join(names)} span {extent:.3g}; give them in another unit")
        order = np.argsort(every[0])
        if not np.diff(every[0, order]).all():
            order = np.lexsort(every[::-1])
        every, place = every.take(order, axis=1), np.empty_like(order)
        is_new = np.append(True, np.diff(every).any(axis=0))
        place[order], count = is_new.cumsum() - 1, int(is_new.sum())
        self._sides = list(zip(np.split(place, [len(weights[0])]), weights, strict=True))
        first, second = self._masses = [np.bincount(*side, count) for side in self._sides]
        rounding = MASS_ROUNDINGS * np.finfo(float).eps * np.abs(first)
        self.rho = np.where(np.abs(first - second) > rounding, first - second, 0.0)
        ball: Ball = BALLS[options.metric]
        self.places = Places(
            shape=(count,),
            spacing=(1.0,),
            ball=ball,
            coordinates=every.compress(is_new, axis=1),
            radius=a.radius,
        )

    def plan(self, moves: Moves) -> Any:
        """From moves between places, the plan between the points. Each has its share of a place."""
        from scipy.sparse import csr_array

        count, shares = self.places.cells, []
        for (place, weights), mass in zip(self._sides, self._masses, strict=True):
            if weights.min() < 0:
                raise ValueError("points with negative weights have no plan; shift the weights")
            share = np.divide(weights, mass[place], out=np.zeros(len(place)), where=weights > 0)
            shares.append(csr_array((share, (np.arange(len(place)), place)), (len(place), count)))
        stay = np.arange(count)
        source, sink, mass = joined(moves, Moves(stay, stay, np.minimum(*self._masses)))
        return csr_array(
            shares[0] @ csr_array((mass, (source, sink)), (count, count)) @ shares[1].T
        )
