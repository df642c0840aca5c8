"""Prox-PDHG, the paper's Algorithm 2, with steps that follow the flux and a relative stopping rule.

With a step product of one it is Douglas-Rachford splitting, which keeps one field of state:

    potential = (K* K)^-1 (density / step + K* (2 P(z) - z))
    z        <- z + relax (K potential - P(z)),    0 < relax < 2

P projects on the balls. The step is steered at checks, ever more rarely. A long run also restarts
from its mean where it circles slowly, as is typical of linear programs.
"""

import math
from collections.abc import Sequence
from operator import add
from typing import NamedTuple

import numpy as np

from beckmann._accuracy.estimates import estimate, margins_of
from beckmann._base.arrays import Array, Field, Host, clip, constant, per_item, scaled
from beckmann._grid.balls import within
from beckmann._grid.sweep import Sum
from beckmann._solvers.iterative.scheme import CompiledLevel, Iterate, Reading, Scheme, Target
from beckmann._solvers.iterative.stage import Stage
from beckmann.backend import _control as control
from beckmann.backend._control import COURSE, Pace

# Each of these was tuned for the fewest iterations on DOTmark. None affects the limit.
STEP_PER_FLUX = 0.6
"""The step, as a share of the flux's own scale."""
FIXED_STEP_PER_FLUX = 0.25
"""The same for a fixed budget. A shorter step moves the potential sooner. This one gave good
gradients after 8 iterations, on other inputs than those of `benchmarks/training.py`."""
EARLY_DEPTH, EARLY_CELLS = 2, 2**15
"""So many of the finest levels are checked early, if they have at least so many cells."""
SMALL_CELLS = 2**13
"""A smaller grid gets few checks at first."""
COARSE_BUDGETS = 32, 32, 24
"""The most iterations on the level below the finest, on the next, and on all others."""


class Splitting(NamedTuple):
    """The state of a batch. Grids have shape (items, *grid), and host arrays shape (items,)."""

    density: Array
    """The difference a - b on this level, at unit l1 norm on the finest."""
    z: Field
    """The slope, which is a feasible gradient of the potential, plus the flux over `step`."""
    potential: Array
    step: Host
    """The step that z is scaled by."""
    next_step: Host
    """The step that the next sweep changes to."""
    summed_step: Host
    """The step at which `sums` were taken."""
    flux_scale: Host
    """The mean size of the flux at the last check, which a new level takes its step from."""
    imbalance: Host
    """The running mean of `Estimate.imbalance`, which steers the step."""
    residual: Host
    """The estimated relative error at the last check."""
    rises: Host
    """At how many checks of the current averaging window the residual rose."""
    rhs: Array = None
    """The right-hand side of the next Poisson solve. It is None while z is yet to be swept."""
    gain: Array = None
    """One over `next_step`, on the device."""
    rescale: Array | None = None
    """`step / next_step` on the device, until a sweep has applied it to z."""
    sums: Array | None = None
    """The sums of the last sweep, with shape (items, 5) and the columns of `Sum`."""
    running: Field | None = None
    """The sums of z and of the potential over the checks of the current averaging window."""


class DouglasRachford(Scheme[Splitting]):
    """The default scheme, for every domain but those with walls or a cost."""

    method = "prox-pdhg"
    max_iter = 50_000
    relax = 1.6
    """The over-relaxation of Eckstein and Bertsekas, in the range that they recommend."""
    linearized = False
    """Whether a gradient step replaces the Poisson solve."""
    period = 8
    """The iterations between two checks of a long run."""
    max_step_ratio = 1e4
    """How far the step may rise above the one that suits the scale of the flux."""

    def start(self, stage: Stage, density: Array, guess: Iterate | None, mass: Host) -> Splitting:
        if guess is not None:
            z = _copy(stage, guess.z)
            return _state(density, guess._replace(z=z), step=guess.step)
        xp = stage.backend.xp
        cost = stage.backend.fetch(stage.stencil.routing_cost(xp, density))
        step = control.natural_step(self._pace(stage), cost / stage.stencil.cells)
        zero = Iterate(z=stage.zeros(len(step)), potential=xp.zeros_like(density), step=step)
        return _state(density, zero, step=step)

    def refine(self, stage: Stage, density: Array, coarse: Stage, state: Splitting) -> Splitting:
        # A flux is work per cell, so it shrinks with the cells while z stays as it is.
        volume = math.prod(stage.stencil.spacing) / math.prod(coarse.stencil.spacing)
        z = stage.interpolate_field(coarse, state.z)
        if stage.stencil.price:
            detail = density - stage.interpolate(coarse, state.density) * volume
            z = (*z[:-1], _with_detail(stage, z[-1], detail, state.step * volume))
        # Only a linearized sweep reads the potential before it is solved for.
        potential = stage.interpolate(coarse, state.potential) if self.linearized else density
        start = Iterate(z=z, potential=potential, step=state.step * volume)
        step = control.natural_step(self._pace(stage), state.flux_scale * volume)
        return _state(density, start, step=step)

    def _pace(self, stage: Stage) -> Pace:
        cells = stage.stencil.cells
        return Pace(
            period=self.period,
            is_eager=stage.is_warm or (stage.depth < EARLY_DEPTH and cells >= EARLY_CELLS),
            is_small=cells < SMALL_CELLS and not stage.is_warm,
            is_coarse=stage.depth > 0,
            relax=self.relax,
            step_per_flux=STEP_PER_FLUX,
            least_flux=stage.stencil.least / cells,
            max_step_ratio=self.max_step_ratio,
        )

    def compiled(self, stage: Stage, state: Splitting) -> CompiledLevel | None:
        level = stage.backend._level(stage.stencil, stage.like)  # noqa: SLF001
        if level is None:
            return None
        course = np.zeros(len(state.step), COURSE)
        course["step"], course["next_step"] = state.step, state.next_step
        z = tuple(map(np.ascontiguousarray, state.z))
        potential = np.zeros(state.density.shape, state.density.dtype)
        advance = level(
            z,
            potential,
            state.density,
            course=course,
            pace=self._pace(stage),
            margins=margins_of(stage.stencil),
        )
        step = course["step"]
        return CompiledLevel(
            advance=advance,
            state=state._replace(
                z=z, potential=potential, step=step, next_step=step, flux_scale=course["flux_scale"]
            ),
            reading=Reading(value=course["value"], residual=course["residual"]),
            iterations=course["iteration"],
        )

    def advance(self, stage: Stage, state: Splitting, iterations: range) -> Splitting:
        pace, state = self._pace(stage), self._swept(stage, state) if state.rhs is None else state
        relaxations = tuple(control.relaxation(pace, k) for k in iterations)
        z, potential, rhs, sums = self._stretch(stage, state, relaxations)
        return state._replace(
            z=z,
            potential=potential,
            rhs=rhs,
            rescale=None,
            sums=sums,
            summed_step=state.step if len(iterations) == 1 else state.next_step,
            step=state.next_step,
        )

    def _swept(self, stage: Stage, state: Splitting) -> Splitting:
        """Bring z to the next step, and build the first right-hand side."""
        gain, rescale = _rates(stage, old=state.step, new=state.next_step)
        z, rhs, _ = stage.sweep(
            state.z,
            state.potential,
            state.density,
            gain=gain,
            rescale=rescale,
            relax=0.0,
            linearized=self.linearized,
        )
        return state._replace(z=z, rhs=rhs, gain=gain, step=state.next_step)

    def _stretch(
        self, stage: Stage, state: Splitting, relaxations: tuple[float, ...]
    ) -> tuple[Field, Array, Array, Array]:
        return stage.stretch(
            state.z, state.rhs, state.density, state.gain, state.rescale, relaxations
        )

    def next_check(self, stage: Stage, iteration: int) -> int:
        return control.next_check(self._pace(stage), iteration)

    def _sums(self, stage: Stage, state: Splitting) -> Host:
        return stage.backend.fetch(state.sums)

    def check(self, stage: Stage, state: Splitting) -> tuple[Splitting, Reading]:
        estimated = estimate(stage.stencil, self._sums(stage, state), state.summed_step)
        state = state._replace(
            flux_scale=estimated.flux_scale,
            imbalance=control.mean_imbalance(state.imbalance, estimated.imbalance),
            residual=estimated.error,
            rises=state.rises + (estimated.error > state.residual),
        )
        return state, Reading(value=estimated.value, residual=estimated.error)

    def adapt(self, stage: Stage, state: Splitting, iteration: int) -> Splitting:
        pace, now = self._pace(stage), (*state.z, state.potential)
        if control.opens_window(pace, iteration):
            state = state._replace(running=_copy(stage, now), rises=0 * state.rises)
        elif state.running is not None:
            state = state._replace(running=tuple(map(add, state.running, now)))
        if not control.steers(pace, iteration):
            return state
        step = control.next_step(pace, iteration, state.step, state.flux_scale, state.imbalance)
        if state.running is None:
            gain, rescale = _rates(stage, old=state.step, new=step)
            return state._replace(gain=gain, rescale=rescale, next_step=step)
        if (circles := control.circles(pace, iteration, state.rises)).any():
            xp, share = stage.backend.xp, self.period / control.window(pace, iteration)
            where = per_item(xp, constant(xp, 1.0 * circles, stage.like), stage.like) > 0
            pairs = zip(state.running, now, strict=True)
            now = tuple(xp.where(where, total * share, x) for total, x in pairs)
        return state._replace(z=now[:-1], potential=now[-1], rhs=None, next_step=step, running=None)

    def run_fixed(
        self, stages: Sequence[Stage], density: Array, iterations: int
    ) -> tuple[Array, Array]:
        last = _run_fixed(stages, density, relaxations=(1.0, *[self.relax] * (iterations - 1)))
        return last.value, last.potential

    def undelivered(self, stage: Stage, state: Splitting) -> Array:
        xp, (z, potential, step) = stage.backend.xp, self.iterate(stage, state)
        gain = constant(xp, 1 / step, potential)
        z = tuple(xp.asarray(x, copy=True) for x in z)  # A sweep may use up its argument.
        _, rest, _ = stage.sweep(z, potential, state.density, gain=gain, relax=0.0, linearized=True)
        rest /= per_item(xp, gain, rest)
        return rest

    def target(self, stage: Stage, tol: float) -> Target:
        if stage.depth == 0:
            return Target(tol=tol)
        # A smooth error is the same on every level, and cheapest to remove on a coarse one. So the
        # tolerance is not loosened there, but the budget is short: the detail is thrown away.
        budget = COARSE_BUDGETS[min(stage.depth, len(COARSE_BUDGETS)) - 1]
        return Target(tol=tol, max_iter=budget)

    def iterate(self, stage: Stage, state: Splitting) -> Iterate:
        return Iterate(z=state.z, potential=state.potential, step=state.step)


class _Unchecked(NamedTuple):
    """The end of a level of `run_fixed`. These are the fields of `Splitting`, all on the device."""

    z: Field
    potential: Array
    step: Array
    flux_scale: Array
    value: Array


def _run_fixed(
    stages: Sequence[Stage], density: Array, *, relaxations: tuple[float, ...]
) -> _Unchecked:
    """Run the coarser levels and then the first, whose step follows the flux of the one below."""
    (stage, *coarser), xp = stages, stages[0].backend.xp
    stencil = stage.stencil
    if coarser:
        below = _run_fixed(coarser, stage.restrict(coarser[0], density), relaxations=relaxations)
        volume = math.prod(stencil.spacing) / math.prod(coarser[0].stencil.spacing)
        z = stage.interpolate_field(coarser[0], below.z)
        old, flux_scale = below.step * volume, below.flux_scale * volume
    else:
        z = stage.zeros(density.shape[0])
        old = flux_scale = stencil.routing_cost(xp, density) / stencil.cells
    step = FIXED_STEP_PER_FLUX * clip(xp, flux_scale, stencil.least / stencil.cells, None)
    z, rhs, _ = stage.sweep(
        z, density, density, gain=1 / step, rescale=old / step, relax=0.0, linearized=False
    )
    z, potential, _, sums = stage.stretch(z, rhs, density, 1 / step, None, relaxations)
    sums = xp.astype(sums, density.dtype)
    value = sums[:, Sum.DUAL] - step * sums[:, Sum.CROSS]
    flux_scale = step * step * sums[:, Sum.SIZE] / clip(xp, value, stencil.least, None)
    return _Unchecked(z=z, potential=potential, step=step, flux_scale=flux_scale, value=value)


def _state(density: Array, start: Iterate, *, step: Host) -> Splitting:
    """The first state of a level, which goes on from `start` and changes to `step`."""
    zero = np.zeros(len(step))
    return Splitting(
        density=density,
        z=start.z,
        potential=start.potential,
        step=start.step,
        next_step=step,
        summed_step=step,
        flux_scale=step,
        imbalance=zero,
        residual=zero,
        rises=zero,
    )


def _rates(stage: Stage, *, old: Host, new: Host) -> tuple[Array, Array]:
    """The `gain` and the `rescale` of a change of step, sent to the device in one piece."""
    both = constant(stage.backend.xp, np.array([1.0 / new, old / new]), stage.like)
    gain, rescale = stage.backend.xp.unstack(both)
    return gain, rescale


def _with_detail(stage: Stage, z: Array, detail: Array, step: Host) -> Array:
    """Add the detail that the coarse level could not see to the mass that z creates or destroys."""
    xp, (block, part) = stage.backend.xp, stage.stencil.parts[-1]
    *_, radius = stage.stencil.balls()
    slope = within(xp, z, radius)
    detail = scaled(xp, detail, part.length / (block.weight * step))
    flux = z - slope
    side = xp.sign(flux)
    return slope + side * clip(xp, side * (flux + detail), 0.0, None)


def _copy(stage: Stage, field: Field) -> Field:
    """Copy a field that is to be kept, since a sweep may overwrite z."""
    return tuple(stage.backend.xp.asarray(x, copy=True) for x in field)
