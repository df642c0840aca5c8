"""Solving pairs of pyramids up to the first level whose total error is within the tolerance."""

from typing import NamedTuple

import numpy as np

from beckmann._accuracy.estimates import extrapolated, least_error
from beckmann._base import fitted
from beckmann._base.arrays import Field, Host, total
from beckmann._base.batches import rows, take, tree_map
from beckmann._grid.geometry import Geometry
from beckmann._problem.options import Options
from beckmann._problem.problem import Problem
from beckmann._problem.progress import Level, Report
from beckmann._solvers.coarse.pyramid import Base, Pyramids, base_of, halved
from beckmann._solvers.coarse.unsettled import Unsettled
from beckmann._solvers.direct.choice import exact_comes_first
from beckmann._solvers.iterative.chunks import Chunk
from beckmann._solvers.iterative.douglas_rachford import DouglasRachford, Splitting
from beckmann._solvers.iterative.loop import Rule
from beckmann._solvers.iterative.multilevel import Multilevel
from beckmann._solvers.iterative.scheme import Reading
from beckmann._solvers.iterative.stage import Stage
from beckmann._solvers.iterative.stopping import estimated
from beckmann.backend._registry import Place

WORTH_FINISHING, WORTH_FINISHING_BASE = 0.4, 0.2
"""Of `tol`: with less left to the solver, the next level is quicker, or the full solve."""
PROMISING, HOPELESS = 0.25, 0.5
"""Shares of `tol`. The full estimate is a few times `least_error`. So it is only made on a level
where that is below the first, and a pair is given up if on the base grid it is above the second."""
BUDGET = 8
"""On the base grid, in iterations of the finest. Data that need more are too rough to settle."""
SCATTERED_DETAIL = 0.45
"""Of the mass: isolated points have a detail of at least a half, and patches of noise a third."""
LEAST_NORM = 1e-9
"""A smaller difference of two unit masses has lost too many digits in the sums."""
SCHEME = DouglasRachford()


def base_for(geometry: Geometry, options: Options) -> Base | None:
    """The grid that pyramids start from, if a coarse level may give the answer."""
    plain = options.levels is None and options.rule is None and options.conserves
    default = options.method in ("auto", "prox-pdhg") and options.stencil == "centered"
    may_end = plain and default and not options.certify
    # The cache would keep a domain alive even if no blocks can stand for it.
    return base_of(geometry) if may_end and geometry.count_blocks(2) else None


class Settled(NamedTuple):
    """What coarse levels gave for some pairs."""

    distance: Host
    """In the user's unit of length; NaN for a pair that needs the full solve."""
    mean_move: Host
    """The distance over the mass that has to move, in the solvers' unit, or somewhat more."""
    levels: tuple[Level, ...]


def settle(
    pairs: Pyramids,
    options: Options,
    *,
    base: Base,
    place: Place,
    report: Report,
) -> tuple[Settled, list[Unsettled]]:
    """Try the coarse levels on the `difference` of some pairs, at unit mass."""
    (moments, mass), xp, nothing = pairs, place.backend.xp, np.zeros(len(pairs.mass))
    (totals,) = _totals(place, [moments])
    problem = Problem(
        place=place,
        geometry=base.coarse,
        rho=moments[0],
        weight=1 / mass if options.normalizes else nothing + 1,
        norm=totals.norm,
        nets=nothing[:, None],
        noise=nothing,
        net_noise=nothing,
        support=np.zeros((len(nothing), 2)),
    )
    scattered = totals.detail > SCATTERED_DETAIL * 2 * mass
    exact = exact_comes_first(problem, base.fine, options, block=base.block, scattered=scattered)
    cost, levels, unsettled = nothing + np.nan, tuple[Level, ...](), []
    if len(items := np.flatnonzero((totals.norm > LEAST_NORM * mass) & ~exact)):
        if len(items) < len(cost):
            moments, totals = take(xp, (moments, totals), items)
        ending = _CoarseEnding(problem.select(items), moments, totals, tol=options.tol)
        budget = BUDGET * base.block ** len(base.coarse.shape)
        options = options.derived(max_iter=min(options.max_iter or budget, budget))
        dtype = xp.float32 if options.tol >= fitted.SINGLE_TOL else problem.rho.dtype
        Multilevel(ending.problem, SCHEME, options, dtype=dtype, report=report, end=ending).solve()
        cost[items], levels = ending.cost, ending.levels
        unsettled = [own._replace(items=items[own.items]) for own in ending.unsettled]
    settled = Settled(
        distance=cost * problem.geometry.unit / mass,
        mean_move=2 * cost * base.block / problem.norm,
        levels=levels,
    )
    return settled, unsettled


class _Totals(NamedTuple):
    """Of each item on one level."""

    norm: Host
    detail: Host


def _totals(place: Place, levels: list[Field]) -> list[_Totals]:
    xp = place.backend.xp
    sums = [total(xp, x) for own in levels for x in (xp.abs(own[0]), own[-1])]
    found = place.backend.fetch(xp.stack(sums)).reshape(len(levels), 2, -1) if levels else ()
    return [_Totals(*own) for own in found]


class _CoarseEnding:
    """Ends each item on the first level whose total error is within `tol`."""

    def __init__(self, problem: Problem, moments: Field, totals: _Totals, *, tol: float) -> None:
        self.problem, self.tol, self.levels = problem, tol, tuple[Level, ...]()
        self.cost = np.full(problem.size, np.nan)
        """In the units of the problem; NaN until a level settles it."""
        self.unsettled: list[Unsettled] = []
        self._stencils, self._moments = problem.geometry.stencils(None), [moments]
        for stencil in self._stencils[1:]:
            finer = self._moments[-1]
            if min(stencil.shape) < fitted.TRUSTED_SIDE or any(n % 2 for n in finer[0].shape[1:]):
                break
            self._moments.append(halved(problem.place.backend, finer, problem.rho.dtype))
        self._totals = [totals, *_totals(problem.place, self._moments[1:])]

    def _value(self, items: Host, reading: Reading) -> Host:
        return np.maximum(reading.value, self._stencils[0].least) * self.problem.norm[items]

    def _least_error(self, depth: int, items: Host, value: Host) -> Host:
        """As a share of what `tol` allows."""
        (norm, detail), width = self._totals[depth], max(self._stencils[depth].spacing)
        found = least_error(value, norm=norm[items], detail=detail[items], width=width)
        return found / (self.tol * value)

    def rule(self, stage: Stage, items: Host) -> Rule:
        """Once the solver is within `tol`, go on to what the coarsening leaves of that."""
        depth, tol, size = stage.depth, self.tol, self.problem.size
        if depth >= len(self._moments):
            return estimated(tol)
        goal, correction, unjudged = np.full(size, tol), np.full(size, np.nan), np.ones(size, bool)

        def passes(state: Splitting, reading: Reading, places: Host, iteration: int) -> Host:
            if not (near := reading.residual <= tol).any():
                return near
            active = items[places]
            value = self._value(active, reading)
            if len(tried := (near & unjudged[active]).nonzero()[0]):
                least = self._least_error(depth, active[tried], value[tried])
                tried = tried[least < (PROMISING if depth else 1.0)]
            if len(tried):
                judged = active[tried]
                goal[judged], correction[judged] = self._judge(
                    stage, state, tried, items=judged, value=value[tried]
                )
            unjudged[active[near]] = False
            passed = reading.residual <= goal[active]
            first = passed & np.isnan(self.cost[active])
            self.cost[active[first]] = (value + correction[active])[first]
            return passed

        return passes

    def _judge(
        self, stage: Stage, state: Splitting, chosen: Host, *, items: Host, value: Host
    ) -> tuple[Host, Host]:
        """The goal of some items of a state, and their correction, or NaN if it is too unsure."""
        place, here = self.problem.place, stage.place
        moments = tree_map(
            lambda x: here.receive(rows(place.backend.xp, x, items), place),
            self._moments[stage.depth],
        )
        final = tree_map(lambda x: rows(here.backend.xp, x, chosen), SCHEME.iterate(stage, state))
        found = extrapolated(stage, moments, final, value=value, norm=self.problem.norm[items])
        allowed = self.tol * np.abs(value + found.correction)
        left = np.sqrt(np.maximum(1 - (found.error / allowed) ** 2, 0)) - found.bias / allowed
        fit = left > (WORTH_FINISHING if stage.depth else WORTH_FINISHING_BASE)
        return self.tol * np.where(fit, left, 1.0), np.where(fit, found.correction, np.nan)

    def goes_on(self, stage: Stage, chunk: Chunk, reading: Reading) -> Host:
        """Which open pairs have hope on the base grid. The others go to `unsettled`."""
        items = chunk.items
        is_open = np.isnan(self.cost[items])
        if not is_open.all() and len(chunk.levels) >= len(self.levels):
            self.levels = chunk.levels
        has_hope = is_open & (stage.depth > 0)
        if 0 < stage.depth < len(self._moments):
            has_hope &= self._least_error(0, items, self._value(items, reading)) < HOPELESS
        if len(left := np.flatnonzero(is_open & ~has_hope)):
            norm = (self.problem.norm * self.problem.weight)[items]
            whole = Unsettled(
                items=items, stage=stage, state=chunk.state, norm=norm, levels=chunk.levels
            )
            self.unsettled.append(whole.select(left))
        return has_hope
