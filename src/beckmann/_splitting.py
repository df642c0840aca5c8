"""Prox-PDHG, the paper's Algorithm 2, with steps that follow the flux and a relative stopping rule.

With a step product of one it is Douglas-Rachford splitting, which keeps one field of state:

    potential = (K* K)^-1 (density / step + K* (2 P(z) - z))
    z        <- z + relax (K potential - P(z)),    0 < relax < 2

P projects on the balls. The step is steered at checks, ever more rarely. A long run also restarts
from its mean now and then, which ends the slow circling that is typical of linear programs.
"""

import math
from operator import add
from typing import NamedTuple

import numpy as np

from beckmann._arrays import Array, Field, Host, clip, constant, scaled
from beckmann._estimate import estimate
from beckmann._routing import routing_cost
from beckmann._scheme import Iterate, Reading, Scheme, Stage


class Split(NamedTuple):
    """The state of a batch."""

    density: Array
    z: Field
    potential: Array
    rhs: Array
    gain: Array
    """One over `next_step`, on the device."""
    rescale: Array | None
    """`step / next_step`, until a sweep has applied it to z."""
    sums: Array | None
    summed_step: Host
    """The step that `sums` were taken at."""
    step: Host
    next_step: Host
    typical: Host
    tilt: Host
    """`typical` and a running mean of `tilt` are those of `Estimate`."""
    running: Field | None = None
    """The sums of z and the potential over the checks since the last restart."""


class DouglasRachford(Scheme[Split]):
    """The default scheme."""

    method = "prox-pdhg"
    max_iter = 50_000
    relax = 1.6
    linearized = False
    period = 8
    """Iterations between the checks of a long run."""
    reach = 1e4
    """How far the step may rise above the one that suits the size of the flux."""

    def start(self, stage: Stage, density: Array, guess: Iterate | None, mass: Host) -> Split:
        if guess is not None:
            z = _copy(stage, guess.z)
            return self._state(stage, density, z, guess.potential, guess.step, guess.step)
        xp = stage.backend.xp
        cost = stage.backend.fetch(routing_cost(xp, stage.stencil, density))
        step = self._step_for(stage, cost / stage.stencil.cells)
        zero = xp.zeros_like(density)
        return self._state(stage, density, stage.zeros(len(step)), zero, step, step)

    def refine(self, stage: Stage, density: Array, coarse: Stage, state: Split) -> Split:
        # A flux is work per cell, so it shrinks with the cells while z stays as it is.
        volume = math.prod(stage.stencil.spacing) / math.prod(coarse.stencil.spacing)
        z = stage.interpolate_field(coarse, state.z)
        if stage.stencil.price is not None:
            detail = density - stage.interpolate(coarse, state.density) * volume
            z = (*z[:-1], _with_detail(stage, z[-1], detail, state.step * volume))
        # Only a linearized sweep reads the potential before it is solved for.
        potential = stage.interpolate(coarse, state.potential) if self.linearized else density
        step = self._step_for(stage, state.typical * volume)
        return self._state(stage, density, z, potential, state.step * volume, step)

    def _state(
        self, stage: Stage, density: Array, z: Field, potential: Array, old: Host, step: Host
    ) -> Split:
        """Bring z from the `old` step to `step`, and build the first right-hand side."""
        gain, rescale = (constant(stage.backend.xp, x / step, density) for x in (1.0, old))
        z, rhs, _ = stage.sweep(z, potential, density, gain, rescale, 0.0, self.linearized, False)
        return Split(density, z, potential, rhs, gain, None, None, step, step, step, step, 0 * step)

    def _step_for(self, stage: Stage, typical: Host) -> Host:
        """The step that suits a flux of this size. It stays positive on a level with no mass."""
        return 0.6 * np.maximum(typical, stage.stencil.least / stage.stencil.cells)

    def _potential(self, stage: Stage, state: Split) -> Array:
        return stage.poisson(state.rhs)

    def step(self, stage: Stage, state: Split, iteration: int, measure: bool) -> Split:
        density, z, _, _, gain, rescale, _, _, old, step = state[:10]
        potential = self._potential(stage, state)
        # A plain first step damps the jolt of a new level or new inputs, which relaxing would echo.
        relax = self.relax if iteration > 1 else 1.0
        z, rhs, sums = stage.sweep(
            z, potential, density, gain, rescale, relax, self.linearized, measure
        )
        return Split(density, z, potential, rhs, gain, None, sums, old, step, step, *state[10:])

    def is_checked(self, stage: Stage, iteration: int) -> bool:
        early = stage.depth < 2 and iteration in (1, 2, 3, 6)  # A good start may need no more.
        return early or iteration % (4 if iteration < 48 else self.period) == 0

    def _sums(self, stage: Stage, state: Split) -> Host:
        return stage.backend.fetch(state.sums)

    def check(self, stage: Stage, state: Split) -> tuple[Split, Reading]:
        found = estimate(stage.stencil, self._sums(stage, state), state.summed_step)
        tilt = 0.5 * (state.tilt + found.tilt)
        return state._replace(typical=found.typical, tilt=tilt), Reading(found.value, found.error)

    def adapt(self, stage: Stage, state: Split, iteration: int) -> Split:
        if iteration > 8 * self.period:
            return self._average(stage, state, iteration)
        if iteration == 4:
            # The level below may have seen none of the flux, so there is no limit upwards.
            step = np.maximum(self._step_for(stage, state.typical), state.step / 4)
        elif iteration >= 2 * self.period and iteration % self.period == 0:
            step = self._balanced_step(stage, state)
        else:
            return state
        gain, rescale = (constant(stage.backend.xp, x / step, state.rhs) for x in (1.0, state.step))
        return state._replace(gain=gain, rescale=rescale, next_step=step)

    def _balanced_step(self, stage: Stage, state: Split) -> Host:
        """Move the step to where the two sides of the error estimate are even."""
        natural = self._step_for(stage, state.typical)
        step = np.clip(state.step * np.exp(0.5 * state.tilt), 1e-6 * natural, self.reach * natural)
        return np.clip(step, state.step / 4, state.step * 4)

    def _average(self, stage: Stage, state: Split, iteration: int) -> Split:
        """Sum the state over a window of checks, and at its end restart from the mean."""
        if state.running is None:
            running = _copy(stage, (*state.z, state.potential))
        else:
            running = tuple(map(add, state.running, (*state.z, state.potential)))
        window = max(4 * self.period, 2 ** (iteration - 1).bit_length() // 8)
        if iteration % window:
            return state._replace(running=running)
        mean = tuple(x * (self.period / window) for x in running)
        step = self._balanced_step(stage, state)
        fresh = self._state(stage, state.density, mean[:-1], mean[-1], state.step, step)
        return fresh._replace(typical=state.typical, tilt=state.tilt)

    def target(self, stage: Stage, tol: float) -> tuple[float, int | None]:
        if stage.depth == 0:
            return tol, None
        # A coarse level only prepares the next: its own detail is thrown away.
        return tol * 1.25**stage.depth, 32 if stage.depth < 3 else 24

    def iterate(self, stage: Stage, state: Split) -> Iterate:
        return Iterate(state.z, state.potential, state.step)


def _with_detail(stage: Stage, z: Array, detail: Array, step: Host) -> Array:
    """Where mass is created or destroyed, so is the detail that the coarse level could not see."""
    xp, (block, part) = stage.backend.xp, stage.stencil.parts[-1]
    slope = clip(xp, z, -1.0, 1.0)
    detail = scaled(xp, detail, part.length / (block.weight * step))
    flux = z - slope
    side = xp.sign(flux)
    return slope + side * clip(xp, side * (flux + detail), 0.0, None)


def _copy(stage: Stage, field: Field) -> Field:
    """A sweep may overwrite z, so what is kept of it is copied."""
    return tuple(stage.backend.xp.asarray(x, copy=True) for x in field)
