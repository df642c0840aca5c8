"""Solving pairs of pyramids up to the first level whose total error is within the tolerance."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from beckmann._base.arrays import Host, constant, per_item, total
from beckmann._base.batches import rows, take, tree_map
from beckmann._direct.points import may_be_exact
from beckmann._grid.geometry import Geometry
from beckmann._grid.haar import Moments
from beckmann._iterative.chunks import Chunk
from beckmann._iterative.douglas_rachford import DouglasRachford
from beckmann._iterative.multilevel import Multilevel
from beckmann._iterative.precision import SINGLE_TOL
from beckmann._iterative.scheme import Iterate, Reading
from beckmann._iterative.stage import Stage
from beckmann._problem.options import Options
from beckmann._problem.problem import Problem
from beckmann._problem.progress import Level, Progress
from beckmann._settle.coarsening_error import extrapolated, least_error
from beckmann._settle.pyramid import Base, Pyramids, base_of
from beckmann.backend._registry import Place

SOLVER_SHARE = 0.8
"""Of the solver's estimate, whose errors stay below two thirds of it on grids this large. It adds
to the coarsening's error in squares."""
PROMISING, HOPELESS = 0.25, 0.5
"""Shares of `tol`. The full estimate is a few times `least_error`. So it is only made on a level
where that is below the first, and a pair is given up if on the base grid it is above the second."""
TRUSTED_SIDE = 12
"""A level with a shorter axis is never the last."""
BUDGET = 64
"""Data that need more iterations than this on the base grid are rough, and will not settle."""
LEAST_NORM = 1e-9
"""A smaller difference of two unit masses has lost too many digits in the sums."""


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
        self.geometry = _coarse(geometry, base)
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
        self.norm = backend.fetch(total(xp, xp.abs(rho)))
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
        dense = (self.norm > LEAST_NORM * self._mass) & ~may_be_exact(
            problem, self.fine, self.options
        )
        if not len(items := np.flatnonzero(dense)):
            return
        self._items = items
        self._moments = [
            take(xp, self._moments[0], items) if len(items) < size else self._moments[0]
        ]
        options = replace(self.options, max_iter=min(self.options.max_iter or BUDGET, BUDGET))
        driver = Multilevel(
            problem.select(items),
            scheme=DouglasRachford(),
            options=options,
            dtype=xp.float32 if options.tol >= SINGLE_TOL else rho.dtype,
            guess=None,
            report=report,
            goes_on=self._goes_on,
        )
        self._widths = [max(stage.stencil.spacing) for stage in driver.stages]
        for stage in driver.stages[1:]:
            if min(stage.stencil.shape) >= TRUSTED_SIDE:
                self._moments.append(Moments(*backend.halve(self._moments[-1], rho.dtype)))
        sums = [total(xp, x) for own in self._moments for x in (xp.abs(own.mass), own.detail)]
        self._sums = backend.fetch(xp.stack(sums)).reshape(len(self._moments), 2, -1)
        driver.solve()
        self.distance, self.norm = self.distance / self._mass, self.norm / self._mass

    def _least_error(self, depth: int, items: Host, value: Host) -> Host:
        norm, detail = self._sums[depth][:, items]
        return least_error(value, norm=norm, detail=detail, width=self._widths[depth]) / value

    def _goes_on(self, stage: Stage, chunk: Chunk, final: Iterate, reading: Reading) -> Host:
        depth, items, tol, xp = stage.depth, chunk.items, self.options.tol, stage.backend.xp
        if depth >= len(self._moments):
            return np.full(len(items), depth > 0)
        norm = self.norm[self._items[items]]
        value = np.maximum(reading.value, stage.stencil.least) * norm
        goes_on = (self._least_error(0, items, value) < HOPELESS * tol) & (depth > 0)
        share = PROMISING if depth else 1.0
        tried = np.flatnonzero(
            (SOLVER_SHARE * reading.residual < tol)
            & (self._least_error(depth, items, value) < share * tol)
        )
        if len(tried):
            here, own = Place(stage.backend, stage.like.device), self.place.backend.xp
            moments = tree_map(
                lambda x: here.receive(rows(own, x, items[tried]), self.place), self._moments[depth]
            )
            final = tree_map(lambda x: rows(xp, x, tried), final)
            found = extrapolated(
                stage, moments, final, value=(reading.value * norm)[tried], norm=norm[tried]
            )
            settled = (
                np.hypot(SOLVER_SHARE * reading.residual[tried] * value[tried], found.error)
                <= tol * found.value
            )
            self.distance[self._items[items[tried[settled]]]] = (
                found.value[settled] * self.geometry.unit
            )
            goes_on[tried[settled]] = False
            if settled.any() and len(chunk.levels) >= len(self.levels):
                self.levels = chunk.levels
        return goes_on
