"""Solving pairs of pyramids up to the first level whose total error is within the tolerance."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from beckmann._base.arrays import Host, constant, per_item, total
from beckmann._base.batches import rows, take, tree_map
from beckmann._grid.geometry import Geometry
from beckmann._grid.haar import Moments
from beckmann._problem.options import Options
from beckmann._problem.problem import Problem
from beckmann._problem.progress import Level, Progress
from beckmann._solvers.coarse.coarsening_error import Extrapolation, extrapolated, least_error
from beckmann._solvers.coarse.pyramid import Base, Pyramids, base_of
from beckmann._solvers.direct.choice import exact_comes_first
from beckmann._solvers.iterative.chunks import Chunk
from beckmann._solvers.iterative.douglas_rachford import DouglasRachford, Splitting
from beckmann._solvers.iterative.loop import Rule
from beckmann._solvers.iterative.multilevel import Multilevel
from beckmann._solvers.iterative.precision import SINGLE_TOL
from beckmann._solvers.iterative.scheme import Reading
from beckmann._solvers.iterative.stage import Stage
from beckmann._solvers.iterative.stopping import Estimated
from beckmann.backend._registry import Place

WORTH_FINISHING, WORTH_FINISHING_BASE = 0.4, 0.2
"""Of `tol`: with less left to the solver, the next level is quicker, or the full solve."""
PROMISING, HOPELESS = 0.25, 0.5
"""Shares of `tol`. The full estimate is a few times `least_error`. So it is only made on a level
where that is below the first, and a pair is given up if on the base grid it is above the second."""
TRUSTED_SIDE = 12
"""A level with a shorter axis is never the last."""
BUDGET = 16
"""On the base grid, in iterations of the finest. Data that need more are too rough to settle."""
SCATTERED_DETAIL = 0.45
"""Of the mass: isolated points have a detail of at least a half, and patches of noise a third."""
LEAST_NORM = 1e-9
"""A smaller difference of two unit masses has lost too many digits in the sums."""
SCHEME = DouglasRachford()


def base_for(geometry: Geometry, options: Options) -> Base | None:
    """The grid that pyramids start from, if a coarse level may give the answer."""
    plain = (options.levels, options.rule, options.unbalanced, geometry.terrain) == (None,) * 4
    default = options.method in ("auto", "prox-pdhg") and options.stencil == "centered"
    return base_of(geometry) if plain and default and not options.certify else None


@lru_cache(maxsize=64)
def _coarse(geometry: Geometry, base: Base) -> Geometry:
    return replace(geometry, shape=base.shape, unit=geometry.unit * base.block, halves_evenly=True)


class Settling:
    """The distances between pairs of images at unit mass, in the user's unit of length."""

    def __init__(
        self,
        a: Pyramids,
        b: Pyramids,
        *,
        geometry: Geometry,
        base: Base,
        place: Place,
        options: Options,
    ) -> None:
        self.place, self.options, self.fine = place, options, geometry
        self.geometry, self._block = _coarse(geometry, base), base.block
        self.distance = np.full(len(a.mass), np.nan)
        """NaN where no coarse level settles it."""
        self.norm = np.zeros(len(a.mass))
        """The l1 norm of a - b on the base grid."""
        self.levels: tuple[Level, ...] = ()
        xp = place.backend.xp
        # In the unit of a's mass, which leaves a as it is.
        ratio = per_item(xp, constant(xp, a.mass / b.mass, b.moments.mass), b.moments.mass)
        *linear, (first, second) = zip(a.moments, b.moments, strict=True)
        self._moments = [Moments(*(x - y * ratio for x, y in linear), first + second * ratio)]  # type: ignore[call-arg]
        self._mass = a.mass

    def run(self, report: Callable[[Progress], None]) -> None:
        """Fill in `distance`, and the `levels` that were iterated on."""
        backend, rho = self.place.backend, self._moments[0].mass
        xp, size = backend.xp, len(self.norm)
        finest = self._totals(self._moments)
        self.norm, detail = finest[0]
        nothing = np.zeros(size)
        problem = Problem(
            place=self.place,
            geometry=self.geometry,
            rho=rho,
            weight=nothing + 1,
            norm=self.norm,
            nets=nothing[:, None],
            noise=nothing,
            net_noise=nothing,
            support=np.zeros((size, 2)),
        )
        scattered = detail > SCATTERED_DETAIL * 2 * self._mass
        dense = (self.norm > LEAST_NORM * self._mass) & ~exact_comes_first(
            problem, self.fine, self.options, block=self._block, scattered=scattered
        )
        if not len(items := np.flatnonzero(dense)):
            return
        self._items = items
        self._moments = [
            take(xp, self._moments[0], items) if len(items) < size else self._moments[0]
        ]
        budget = BUDGET * self._block**2
        options = replace(self.options, max_iter=min(self.options.max_iter or budget, budget))
        driver = Multilevel(
            problem.select(items),
            scheme=SCHEME,
            options=options,
            dtype=xp.float32 if options.tol >= SINGLE_TOL else rho.dtype,
            guess=None,
            report=report,
            early_end=self,
        )
        self._widths = [max(stage.stencil.spacing) for stage in driver.stages]
        for stage in driver.stages[1:]:
            if min(stage.stencil.shape) >= TRUSTED_SIDE:
                self._moments.append(Moments(*backend.halve(self._moments[-1], rho.dtype)))
        self._sums = [finest[0][:, items], *self._totals(self._moments[1:])]
        driver.solve()
        self.distance, self.norm = self.distance / self._mass, self.norm / self._mass

    def _totals(self, levels: list[Moments]) -> list[Host]:
        """For each level, the l1 norms of the items, and their details."""
        backend, xp = self.place.backend, self.place.backend.xp
        sums = [total(xp, x) for own in levels for x in (xp.abs(own.mass), own.detail)]
        return [*backend.fetch(xp.stack(sums)).reshape(len(levels), 2, -1)] if levels else []

    def _least_error(self, depth: int, items: Host, value: Host) -> Host:
        norm, detail = self._sums[depth][:, items]
        return least_error(value, norm=norm, detail=detail, width=self._widths[depth]) / value

    def _values(self, stage: Stage, items: Host, reading: Reading) -> Host:
        return np.maximum(reading.value, stage.stencil.least) * self.norm[self._items[items]]

    def rule(self, stage: Stage, items: Host) -> Rule:
        """Once the solver is within `tol`, go on to what the coarsening leaves of that."""
        depth, tol = stage.depth, self.options.tol
        if depth >= len(self._moments):
            return Estimated(tol=tol)
        goal, correction = np.full(len(items), tol), np.full(len(items), np.nan)
        unjudged = np.ones(len(items), dtype=bool)

        def passes(state: Splitting, reading: Reading, places: Host, iteration: int) -> Host:
            if not (near := reading.residual <= tol).any():
                return near
            own, value = items[places], self._values(stage, items[places], reading)
            promising = self._least_error(depth, own, value) < (PROMISING if depth else 1.0) * tol
            if len(tried := np.flatnonzero(near & unjudged[places] & promising)):
                found = self._extrapolated(
                    stage, state, tried, items=own[tried], value=value[tried]
                )
                allowed = tol * np.abs(value[tried] + found.correction)
                left = (
                    np.sqrt(np.maximum(1 - (found.error / allowed) ** 2, 0)) - found.bias / allowed
                )
                fit = left > (WORTH_FINISHING if depth else WORTH_FINISHING_BASE)
                goal[places[tried[fit]]] = tol * left[fit]
                correction[places[tried[fit]]] = found.correction[fit]
            unjudged[places[near]] = False
            passed = reading.residual <= goal[places]
            pairs = self._items[own]
            first = passed & np.isnan(self.distance[pairs])
            self.distance[pairs[first]] = (value + correction[places])[first] * self.geometry.unit
            return passed

        return passes

    def _extrapolated(
        self, stage: Stage, state: Splitting, chosen: Host, *, items: Host, value: Host
    ) -> Extrapolation:
        here, own = Place(stage.backend, stage.like.device), self.place.backend.xp
        moments = tree_map(
            lambda x: here.receive(rows(own, x, items), self.place), self._moments[stage.depth]
        )
        final = tree_map(lambda x: rows(here.backend.xp, x, chosen), SCHEME.iterate(stage, state))
        return extrapolated(stage, moments, final, value=value, norm=self.norm[self._items[items]])

    def goes_on(self, stage: Stage, chunk: Chunk, reading: Reading) -> Host:
        """Which pairs are still open, and have hope on the base grid."""
        is_open = np.isnan(self.distance[self._items[chunk.items]])
        if not is_open.all() and len(chunk.levels) >= len(self.levels):
            self.levels = chunk.levels
        if stage.depth >= len(self._moments):
            return is_open & (stage.depth > 0)
        least = self._least_error(0, chunk.items, self._values(stage, chunk.items, reading))
        return is_open & (least < HOPELESS * self.options.tol) & (stage.depth > 0)
