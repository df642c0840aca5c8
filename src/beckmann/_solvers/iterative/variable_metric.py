"""The solver for walls and a cost: the splitting of `douglas_rachford.py` with a step per point.

W holds the steps, P projects on the balls, and L is a weighted Laplacian that multigrid inverts:

    potential <- potential + L^-1 (density + K* W (2 P(z) - z - K potential))
    z         <- z + relax (K potential - P(z)),    flux = W (z - P(z))

It is ADMM in a variable metric, with the proximal term L - K* W K. The steps are fitted to the flux
anew, ever more rarely. Multigrid sees every scale, so the solver needs the finest level only.
"""

from collections.abc import Callable, Sequence
from operator import add, mul
from typing import NamedTuple

import numpy as np

from beckmann._base import fitted
from beckmann._base.arrays import Array, Field, Host, clip, device_of, per_item, scaled, total
from beckmann._grid.domain.steps import LocalSteps, Steps
from beckmann._grid.domain.terrain import Terrain
from beckmann._grid.stencil import subtract
from beckmann._grid.sweep import Sum
from beckmann._solvers.iterative.scheme import Iterate, Reading, Scheme, Target
from beckmann._solvers.iterative.stage import Stage

# These were tuned for the least work on series 0 of `benchmarks/domains.py`.
RELAX = 1.6
"""This is the over-relaxation factor."""
PERIODS, SHORT_RUN = (2, 4), 64
"""Checks are this many iterations apart: during the first `SHORT_RUN` iterations, and later."""
EARLY_FITS, FIT_PERIOD = (4, 12), 32
"""The steps are fitted after these iterations, and later twice while the count doubles."""
ROUGH_ERROR, LEAST_FLOOR = 1e-2, 1e-3
"""Below an estimate of `ROUGH_ERROR`, the steps' floor falls with its root, to `LEAST_FLOOR`."""
CURRENT_CYCLES, FIRST_CYCLES, MOST_CYCLES = 6, 3, 8
"""Multigrid takes this many cycles for the first flux, in the first iterations, and at most."""
EXTRA_CYCLE_SHARES = 0.06, 0.3
"""A cycle is added for each of these shares of the error that the potential's change exceeds."""
ACCURATE_AFTER = 24
"""From this iteration on, each doubling adds a cycle, since a lagging potential would oscillate."""
NEAR = 1.05
"""The `SURE_CYCLES` that let a check pass are taken once the estimate is within this many `tol`."""


class Weighted(NamedTuple):
    """The state of a batch. Grids have shape (items, *grid), and host arrays shape (items,)."""

    density: Array
    z: Field
    potential: Array
    residual: Array
    """The right-hand side to which multigrid applies L^-1 next."""
    steps: Steps
    cycles: Host
    """The number of multigrid cycles in each iteration."""
    is_sure: Host
    """Whether the last iteration before the next check takes `SURE_CYCLES` instead."""
    iteration: Host
    reading: Reading
    sums: Array | None = None
    """The last sweep's five sums, the energy of the potential's last change, and `Steps.peak`, in
    an array of shape (items, 7)."""


class VariableMetric(Scheme[Weighted]):
    """This scheme runs on a domain with walls or a cost."""

    method = "prox-pdhg"
    max_iter = 20_000

    def __init__(self, terrain: Terrain, *, tol: float) -> None:
        self.terrain, self.tol = terrain, tol

    def _local(self, stage: Stage) -> LocalSteps:
        return LocalSteps(self.terrain, stage.stencil, stage.place, stage.like)

    def start(self, stage: Stage, density: Array, guess: Iterate | None, mass: Host) -> Weighted:
        xp, stencil, local = stage.backend.xp, stage.stencil, self._local(stage)
        if guess is None:
            flux, potential = local.current(density, cycles=CURRENT_CYCLES), xp.zeros_like(density)
            # The potential falls at full slope wherever much flux runs.
            mean = clip(xp, stencil.cost(xp, flux), stencil.least, None) / self.terrain.open_count
            slope = stencil.project(xp, tuple(x / per_item(xp, mean, x) for x in flux))
        else:
            slope, potential = stencil.project(xp, guess.z), guess.potential
            flux = tuple(scaled(xp, x, guess.step) for x in subtract(guess.z, slope))
        state = Weighted(
            density=density,
            z=slope,
            potential=potential,
            residual=density,
            steps=local.fitted(flux),
            cycles=np.full(len(mass), FIRST_CYCLES),
            is_sure=np.zeros(len(mass), dtype=bool),
            iteration=np.zeros(len(mass)),
            reading=Reading(value=np.zeros(len(mass)), residual=np.ones(len(mass))),
        )
        return _with_flux(stage, state, flux)

    def advance(self, stage: Stage, state: Weighted, iterations: range) -> Weighted:
        xp, solve = stage.backend.xp, stage.backend.multigrid(self.terrain.aggregates, stage.like)
        z, potential, residual = state.z, state.potential, state.residual
        sweep = _sweep(stage, state)
        for k in iterations:
            last = k == iterations[-1]
            cycles = np.where(state.is_sure & last, fitted.SURE_CYCLES, state.cycles)
            change = solve(state.steps.laplacian, residual, cycles)
            potential = potential + change
            if last:
                energy = total(xp, change * residual)
            z, residual, sums = sweep(z, potential, 1.0 if k == 1 else RELAX, last)
        return state._replace(
            z=z,
            potential=potential,
            residual=residual,
            sums=xp.concat([sums, xp.stack([energy, state.steps.peak], axis=1)], axis=1),
            iteration=np.full(len(state.cycles), iterations[-1]),
        )

    def check(self, stage: Stage, state: Weighted) -> tuple[Weighted, Reading]:
        *sums, energy, peak = stage.backend.fetch(state.sums).T
        error = fitted.TERRAIN_MARGIN * np.maximum(sums[Sum.GAP], sums[Sum.SLACK])
        cycles = 1 + np.maximum(
            sum(energy > share * error for share in EXTRA_CYCLE_SHARES),
            np.log2(state.iteration / ACCURATE_AFTER).clip(0, MOST_CYCLES - 1).astype(int),
        )
        # Near a point mass the potential drifts in checkerboard patterns, which corners miss and L
        # damps. Its last change counts for as long as it needs to move the heaviest corner a cell.
        energy = np.abs(energy) + np.finfo(float).tiny
        error += energy * np.clip(
            np.sqrt(fitted.DRIFT_WORK * peak) / np.sqrt(energy), *fitted.DRIFT_LIMITS
        )
        value = np.maximum(sums[Sum.DUAL] - sums[Sum.CROSS], 0.0)
        error /= np.maximum(value, stage.stencil.least)
        near = NEAR * self.tol
        reading = Reading(value=value, residual=np.maximum(error, near * ~state.is_sure))
        return state._replace(cycles=cycles, is_sure=error <= near, reading=reading), reading

    def adapt(self, stage: Stage, state: Weighted, iteration: int) -> Weighted:
        period = max(FIT_PERIOD, 2 ** iteration.bit_length() // 4)
        if iteration % period and iteration not in EARLY_FITS:
            return state
        slope, flux = _slope_and_flux(stage, state)
        floor = np.sqrt(np.clip(state.reading.residual / ROUGH_ERROR, LEAST_FLOOR**2, 1))
        steps = self._local(stage).fitted(flux, floor=floor, old=state.steps)
        return _with_flux(stage, state._replace(z=slope, steps=steps), flux)

    def next_check(self, stage: Stage, iteration: int) -> int:
        return iteration + PERIODS[iteration >= SHORT_RUN]

    def run_fixed(
        self, stages: Sequence[Stage], density: Array, iterations: int
    ) -> tuple[Array, Array]:
        state = self.start(stages[0], density, None, np.ones(density.shape[0]))
        state = self.advance(stages[0], state, range(1, iterations + 1))
        assert state.sums is not None
        return state.sums[:, Sum.DUAL] - state.sums[:, Sum.CROSS], state.potential

    def undelivered(self, stage: Stage, state: Weighted) -> Array:
        return state.residual

    def target(self, stage: Stage, tol: float) -> Target:
        return Target(tol=tol)

    def iterate(self, stage: Stage, state: Weighted) -> Iterate:
        slope, flux = _slope_and_flux(stage, state)
        step = np.maximum(state.reading.value, stage.stencil.least) / stage.stencil.cells
        z = tuple(map(add, slope, (scaled(stage.backend.xp, x, 1 / step) for x in flux)))
        return Iterate(z=z, potential=state.potential, step=step)


def _slope_and_flux(stage: Stage, state: Weighted) -> tuple[Field, Field]:
    """Split z into its projection on the balls, which is the slope, and the flux."""
    slope = stage.stencil.project(stage.backend.xp, state.z)
    steps = stage.stencil.spread(state.steps.blocks)
    return slope, tuple(map(mul, subtract(state.z, slope), steps))


def _with_flux(stage: Stage, state: Weighted, flux: Field) -> Weighted:
    """Add a flux to a state whose z is the slope alone. At a wall, flux and step are both zero."""
    xp = stage.backend.xp
    tiny = float(xp.finfo(stage.like.dtype).smallest_normal)
    parts = zip(state.z, flux, stage.stencil.spread(state.steps.blocks), strict=True)
    z = tuple(slope + x / clip(xp, step, tiny, None) for slope, x, step in parts)
    z, residual, _ = _sweep(stage, state)(z, state.potential, 0.0, False)
    return state._replace(z=z, residual=residual)


def _sweep(stage: Stage, state: Weighted) -> Callable[..., tuple[Field, Array, Array]]:
    """Return the sweep (z, potential, relax, measure) -> (z, residual, sums) at a state's steps."""
    sweep, density = stage.backend.weighted_sweep(stage.stencil, state.steps.blocks), state.density
    gain = stage.backend.xp.ones(len(state.cycles), dtype=density.dtype, device=device_of(density))
    return lambda z, potential, relax, measure: sweep(
        z, potential, density, gain, None, relax, True, measure
    )
