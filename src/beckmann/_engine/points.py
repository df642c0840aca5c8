"""Two sets of scattered points as a source of the engine."""

from typing import Any

import numpy as np

from beckmann._base.arrays import Host
from beckmann._engine.request import Request, Source
from beckmann._grid.balance import balance_of
from beckmann._grid.discretizations import BALLS
from beckmann._problem.inputs import examine
from beckmann._problem.options import Options
from beckmann._problem.problem import EPS, Problem
from beckmann._problem.scattered import MergedPoints, Places, Scattered
from beckmann._problem.value_checks import MASS_ROUNDINGS, check_balance
from beckmann._raster.points import Points

DECADES = 100
"""Beyond so many decades from one, the squares of lengths would leave the range of floats."""


class PointSets(Source):
    """One pair of aligned sets of points. Its cells are the distinct places of both."""

    merged: MergedPoints

    def __init__(self, a: Points, b: Points, options: Options, *, names: tuple[str, str]) -> None:
        coordinates = np.vstack([a.coordinates, b.coordinates]).T
        if not a.radius:  # An axis without extent has no part in any distance.
            coordinates = coordinates[[k for k, x in enumerate(coordinates) if np.ptp(x)] or [0]]
        if (extent := np.ptp(coordinates, axis=1).max()) and abs(np.log10(extent)) > DECADES:
            raise ValueError(f"{' and '.join(names)} span {extent:.3g}; give them in another unit")
        self.merged = MergedPoints(coordinates, _scaled([a.weights, b.weights], options, names))
        first, second = self.merged.masses
        rounding = MASS_ROUNDINGS * EPS * np.abs(first)
        self.rho = np.where(np.abs(first - second) > rounding, first - second, 0.0)
        """The scaled a - b at each place."""
        self.support = [np.count_nonzero(x) for x in (self.rho > 0, self.rho < 0)]
        """The numbers of places that give mass and that take it."""
        self.is_line = len(coordinates) == 1

        line: dict[str, Any] = {"shape": self.rho.shape, "spacing": (1.0,)}
        self.places = places = Places(
            **line, ball=BALLS[options.metric], coordinates=self.merged.coordinates, radius=a.radius
        )
        balance = balance_of(
            price=options.unbalanced,
            partial=options.partial,
            diameter=places.diameter,
            unit=places.unit,
        )
        geometry = Scattered(
            **line,
            metric=options.metric,
            kind=options.stencil,
            unit=places.unit,
            axes=(0,),
            balance=balance,
            places=places,
        )
        super().__init__(examine(self.rho, self.rho, 1, names), geometry)

    def problem(self, request: Request, items: Host) -> Problem:
        place, rho = request.place, self.rho[None]
        norm = np.abs(rho).sum(axis=1)
        return Problem(
            place=place,
            geometry=request.geometry,
            rho=place.send(rho, place.backend.widest_float(place.device)),
            weight=np.ones(1),
            norm=norm,
            nets=request.geometry.balance.unmoved(np, rho.sum(axis=1, keepdims=True)),
            noise=EPS * norm,
            net_noise=EPS * norm,
            support=np.array([self.support]),
        )


def _scaled(weights: list[Host], options: Options, names: tuple[str, str]) -> list[Host]:
    """The weights of both sets in the unit of mass that the distance is for."""
    if options.normalizes:
        weights = [x / x.max() for x in weights]  # Their sums cannot overflow now.
        return [x / x.sum() for x in weights]
    masses = [x.sum() for x in weights]
    if not options.keeps_masses:
        check_balance(np.array([masses]), examine(weights[0], weights[0], 1, names))
    return [x / min(masses) for x in weights] if options.per_matched else weights
