"""The distance alone, from the first coarse level whose total error is within the tolerance.

The inputs are summed over blocks of cells, once. The multilevel driver then climbs from the
coarsest level towards that base grid. On each level, `_accuracy` estimates what the finest grid
would add to the value, and how uncertain that is. Items that no level settles go on to the finest
grid from their last state.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from beckmann._accuracy.estimates import extrapolated, flux_agrees, least_error
from beckmann._base import fitted
from beckmann._base.arrays import Field, Host, scaled, total
from beckmann._base.batches import pick, take
from beckmann._engine.pyramid import Base, difference, halved
from beckmann._engine.request import Request
from beckmann._engine.result import Part
from beckmann._engine.simplex_costs import is_for_simplex
from beckmann._engine.starts import FromCoarseLevel
from beckmann._problem.value_checks import sum_rounding
from beckmann._solvers.iterative.douglas_rachford import DouglasRachford, Splitting
from beckmann._solvers.iterative.loop import Check
from beckmann._solvers.iterative.multilevel import Multilevel, SolvedLevel, Start, StoppingRule
from beckmann._solvers.iterative.scheme import Reading
from beckmann._solvers.iterative.stage import Stage, hierarchy_for
from beckmann.backend._registry import Place

# None of these can cause a miss of `tol`. They were tuned for time on DOTmark.
GROUP_CELLS = 2**19
"""On the host, items are solved in groups of about this many cells of the base grid."""
LEAST_ROOM, LEAST_ROOM_ON_BASE = 0.4, 0.2
"""If coarsening leaves the iteration less than this share of `tol`, the next level is quicker. On
the base grid, the next level is the full solve."""
WORTH_ESTIMATING, WORTH_CLIMBING = 0.07, 0.5
"""The full estimate is many times `least_error`. So it is made only on a level where that is below
the first share of `tol`, and an item leaves if on the base grid it would be above the second."""
BUDGET = 8
"""The base grid may take the work of so many iterations of the finest. Rougher data go on."""
LEAST_NORM = 1e-9
"""A smaller difference of two unit masses has lost too many digits in the sums over blocks."""

SCHEME = DouglasRachford()


def on_coarse_levels(request: Request, items: Host, *, base: Base) -> list[Part]:
    """Answer the items that a level up to `base` settles. Bad values are left to the full solve."""
    request.unsettled.clear()
    is_on_host = request.place.backend.on_host(request.place.device)
    most = max(GROUP_CELLS // base.cells, 1) if is_on_host else len(items)
    return request.in_parallel(partial(_solve_group, base=base), items, least=1, most=most)


@np.errstate(invalid="ignore", over="ignore")
def _solve_group(request: Request, items: Host, *, base: Base) -> list[Part]:
    place, xp, mass_unit = request.place, request.place.backend.xp, np.ones(len(items))
    a, b = request.source.pyramids(request, items, base)
    moments, mass = difference(xp, a, b), a.mass
    if not request.options.normalizes:
        first, second = a.mass * a.scale, b.mass * b.scale
        are_equal = np.abs(first / second - 1) <= sum_rounding(request.layout) / 2
        mass_unit = np.where(are_equal, first / 2 + second / 2, np.nan)
    del a, b
    weight = mass_unit / mass  # It takes the moments to the user's unit of mass.
    (totals,) = _totals(place, [moments])
    is_left = is_for_simplex(
        request, moments[0], block=base.block, norm=totals.norm, detail=totals.detail / mass
    )
    chosen = np.flatnonzero((totals.norm > LEAST_NORM * mass) & np.isfinite(weight) & ~is_left)
    if 0 < len(chosen) < len(items):
        items, moments, totals, weight = take(xp, (items, moments, totals, weight), chosen)
    return list(_climb(request, items, base, moments, totals, weight)) if len(chosen) else []


class _Totals(NamedTuple):
    """Two sums over one level of a pyramid, each with shape (items,)."""

    norm: Host
    """The l1 norm of the blocks' masses."""
    detail: Host
    """The work of evening out every block, in widths of a block."""


def _totals(place: Place, levels: Sequence[Field]) -> list[_Totals]:
    """The totals of each level's moments, read from the device in one piece."""
    xp = place.backend.xp
    sums = [total(xp, x) for moments in levels for x in (xp.abs(moments[0]), moments[-1])]
    by_level = place.backend.fetch(xp.stack(sums)).reshape(len(levels), 2, -1) if levels else ()
    return [_Totals(*pair) for pair in by_level]


def _climb(
    request: Request, items: Host, base: Base, moments: Field, totals: _Totals, weight: Host
) -> Iterator[Part]:
    """Run the driver. Yield the settled items, and note the others in `request.unsettled`."""
    place, options, xp = request.place, request.options, request.place.backend.xp
    budget = BUDGET * base.block ** len(base.coarse.shape)
    options = options.derived(max_iter=min(options.max_iter or budget, budget))
    dtype = xp.float32 if options.tol >= fitted.SINGLE_TOL else moments[0].dtype
    stages = hierarchy_for(
        base.coarse, place, dtype, options=options, size=len(items), keeps_fields=False
    )
    rule = CoarseEnding(moments, totals, stages=stages, place=place, tol=options.tol)
    driver = Multilevel(
        scheme=SCHEME, rule=rule, stages=stages, place=place, options=options, report=request.report
    )
    density = xp.astype(scaled(xp, moments[0], 1 / totals.norm), dtype, copy=False)
    mass = totals.norm * weight
    for level, ends in driver.levels(density, mass=mass, start=Start()):
        places, cost = level.items, rule.cost[level.items]
        distance = cost * base.coarse.unit * weight[places]
        if (is_settled := distance <= np.finfo(request.layout.dtype).max).any():
            yield Part(
                items=items[places][is_settled],
                distance=distance[is_settled],
                converged=is_settled[is_settled],
                method=SCHEME.method,
                levels=level.levels,
                mean_move=(2 * cost * base.block / totals.norm[places])[is_settled],
            )
        if len(left := np.flatnonzero(ends & np.isnan(cost))):
            start = FromCoarseLevel(
                items=items[places],
                stage=level.stage,
                last=level.state,
                mass=mass[places],
                levels=level.levels,
            )
            request.unsettled.append(start.select(left))


class CoarseEnding(StoppingRule):
    """The rule that ends each item on the first level whose total error is within `tol`.

    Masses are in the unit of the base grid's moments, and lengths in cells of that grid.
    """

    def __init__(
        self, moments: Field, totals: _Totals, *, stages: Sequence[Stage], place: Place, tol: float
    ) -> None:
        self.stages, self.place, self.tol, self.norm = stages, place, tol, totals.norm
        self.cost = np.full(len(totals.norm), np.nan)
        """The corrected cost of each item, which is NaN until a level settles it."""
        self._moments = [moments]
        """The pyramid of a - b, for the levels that may be the last, finest first."""
        for stage in stages[1:]:
            finer = self._moments[-1]
            is_odd = any(n % 2 for n in finer[0].shape[1:])
            if is_odd or min(stage.stencil.shape) < fitted.TRUSTED_SIDE:
                break
            self._moments.append(halved(place.backend, finer, moments[0].dtype))
        self._totals = [totals, *_totals(place, self._moments[1:])]

    def _value(self, items: Host, reading: Reading) -> Host:
        return np.maximum(reading.value, self.stages[0].stencil.least) * self.norm[items]

    def _least_error(self, depth: int, items: Host, value: Host) -> Host:
        """A quick lower bound on the coarsening error of a level, over what `tol` allows."""
        (_, detail), width = self._totals[depth], max(self.stages[depth].stencil.spacing)
        error = least_error(value, detail=detail[items], width=width)
        return error / (self.tol * value)

    def check(self, stage: Stage, items: Host, *, tol: float) -> Check:
        """Once an item is within `tol`, go on to the share of it that the coarsening leaves."""
        if stage.depth >= len(self._moments):
            return super().check(stage, items, tol=tol)
        size = len(self.cost)
        goal, correction = np.full(size, tol), np.full(size, np.nan)
        is_judged = np.zeros(size, dtype=bool)

        def passes(state: Splitting, reading: Reading, places: Host, iteration: int) -> Host:
            if not (is_near := reading.residual <= tol).any():
                return is_near
            active = items[places]
            value = self._value(active, reading)
            if len(tried := (is_near & ~is_judged[active]).nonzero()[0]):
                least = self._least_error(stage.depth, active[tried], value[tried])
                tried = tried[least < (WORTH_ESTIMATING if stage.depth else 1.0)]
            if len(tried):
                judged = active[tried]
                goal[judged], correction[judged] = self._judge(
                    stage, pick(stage.backend.xp, state, tried), items=judged, value=value[tried]
                )
            is_judged[active[is_near]] = True
            passed = reading.residual <= goal[active]
            is_first = passed & np.isnan(self.cost[active])
            self.cost[active[is_first]] = (value + correction[active])[is_first]
            return passed

        return passes

    def _judge(
        self, stage: Stage, state: Splitting, *, items: Host, value: Host
    ) -> tuple[Host, Host]:
        """The residual that each item of a state must reach, and the correction of its value.

        The correction is NaN if coarsening leaves too little of `tol`, or the flux disagrees.
        """
        moments = pick(self.place.backend.xp, self._moments[stage.depth], items)
        moments = tuple(stage.place.receive(x, self.place) for x in moments)
        final = SCHEME.iterate(stage, state)
        correction, error = extrapolated(stage, moments, final, value=value, norm=self.norm[items])
        room = 1 - error / self.tol
        fits = room > (LEAST_ROOM if stage.depth else LEAST_ROOM_ON_BASE)
        if fits.any():
            rest, value = SCHEME.undelivered(stage, state), value / self.norm[items]
            fits &= flux_agrees(stage, rest, potential=state.potential, value=value, tol=self.tol)
        return self.tol * np.where(fits, room, 1.0), np.where(fits, correction, np.nan)

    def ends_on(self, level: SolvedLevel) -> Host:
        """An item ends once it is settled, or if it could not meet `tol` even on the base grid."""
        items, depth = level.items, level.stage.depth
        goes_on = np.isnan(self.cost[items]) & (depth > 0)
        if 0 < depth < len(self._moments):
            value = self._value(items, level.reading)
            goes_on &= self._least_error(0, items, value) < WORTH_CLIMBING
        return ~goes_on
