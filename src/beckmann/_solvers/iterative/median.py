"""The barycenter, which is a geometric median of images, by Douglas-Rachford splitting.

Its dual problem has one potential for each input a[i] of weight w[i], and one further constraint:

    maximise sum(w[i] <potential[i], a[i]>)  such that each K potential[i] lies in the balls,
                                             and pooled = sum(w[i] potential[i]) <= 0

The multiplier of that last constraint is the barycenter, called the centre here. It is kept as its
`shift` from the inputs' weighted mean, so that close inputs lose no digits.

To the backend's primitives the inputs are a batch, but to the driver they are one item with one
step. The density has shape (inputs + 1, *grid): each input less the mean, and then the mean. The
state z holds the stencil's components and two more arrays of shape (1, *grid): the `slope`, which
is the projection of `pooled` on the numbers up to zero, and the shift.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beckmann._base import fitted
from beckmann._base.arrays import Array, Field, Host, clip, constant, per_item, total
from beckmann._grid.balls import Ball
from beckmann._grid.stencil import Block, Component, Op
from beckmann._grid.sweep import Sum
from beckmann._solvers.iterative.douglas_rachford import DouglasRachford, Splitting
from beckmann._solvers.iterative.scheme import Iterate, Reading
from beckmann._solvers.iterative.stage import Stage
from beckmann.backend import _control as control

STIFFNESS = 2.0
"""The last constraint has this weight, over the product of a cell's shortest and longest side. Of
0.3 to 40, it took about the fewest iterations on DOTmark, MNIST and random images."""


class Median(DouglasRachford):
    """This scheme finds the barycenter for positive weights of shape (inputs,) and of sum one."""

    def __init__(self, weights: Host) -> None:
        self.weights = weights

    def start(self, stage: Stage, density: Array, guess: Iterate | None, mass: Host) -> Splitting:
        xp, stencil = stage.backend.xp, stage.stencil
        costs = stage.backend.fetch(stencil.routing_cost(xp, density[:-1, ...]))
        step = control.natural_step(self._pace(stage), self.weights[None] @ costs / stencil.cells)
        zero = xp.zeros_like(density[-1:, ...])
        z = (*stage.zeros(len(costs)), zero, zero)
        return super().start(stage, density, Iterate(z=z, potential=zero, step=step), mass)

    def refine(self, stage: Stage, density: Array, coarse: Stage, state: Splitting) -> Splitting:
        *z, slope, shift = state.z
        volume = math.prod(stage.stencil.spacing) / math.prod(coarse.stencil.spacing)
        slope, shift = (stage.interpolate(coarse, x) for x in (slope, shift * volume))
        state = super().refine(stage, density, coarse, state._replace(z=tuple(z)))
        return state._replace(z=(*state.z, slope, shift))

    def compiled(self, stage: Stage, state: Splitting) -> None:
        return None

    def _swept(self, stage: Stage, state: Splitting) -> Splitting:
        density, size = state.density[:-1, ...], len(self.weights)
        each = state._replace(
            z=state.z[:-2],
            density=density,
            potential=density,  # It is not read.
            step=state.step.repeat(size),
            next_step=state.next_step.repeat(size),
        )
        each = super()._swept(stage, each)
        z = (*each.z, *state.z[-2:])
        return state._replace(z=z, rhs=each.rhs, gain=each.gain, step=state.next_step)

    def _stretch(
        self, stage: Stage, state: Splitting, relaxations: tuple[float, ...]
    ) -> tuple[Field, Array, Array, Array]:
        xp, (stiffness, screened) = stage.backend.xp, _centre_block(stage)
        z, (slope, shift), rhs = state.z[:-2], state.z[-2:], state.rhs
        density, mean = state.density[:-1, ...], state.density[-1:, ...]
        weights = per_item(xp, constant(xp, self.weights, mean), mean)
        ones, step = constant(xp, np.ones_like(self.weights), mean), float(state.step[0])
        gain, rescale = state.gain * ones, None if state.rescale is None else state.rescale * ones
        for count, relax in enumerate(relaxations, 1):
            # The normal operator is K* K on the deviations, and has one more term on their mean.
            common = xp.sum(rhs * weights, axis=0, keepdims=True)
            pooled = screened(common + slope * stiffness - shift / step)
            rhs -= common
            potential = stage.poisson(rhs)
            potential += pooled
            gap, rate, before = pooled - slope, step * stiffness, shift
            free = shift + (slope + gap * relax) * rate
            shift = xp.maximum(free, -mean)
            slope = (free - shift) / rate
            if count == len(relaxations):
                # Measure the centre as it would be returned, not the one that the fluxes lead to.
                returned = _of_unit_mass(stage, shift, mean)
                repair = stage.poisson((before - returned) / step + gap * stiffness)
                z, _, sums = stage.sweep(
                    z,
                    potential + repair,
                    density,
                    gain=gain,
                    relax=0.0,
                    linearized=False,
                    measure=True,
                )
                dual = -total(xp, (pooled + repair) * returned)
                slack = total(xp, xp.abs(gap * shift) / step + gap * gap * stiffness)
                columns = {Sum.DUAL: dual, Sum.SLACK: slack}
                centre = xp.stack([columns.get(column, 0 * dual) for column in Sum])
                sums = xp.concat([sums, xp.astype(xp.matrix_transpose(centre), sums.dtype)])
            z, rhs, _ = stage.sweep(
                z, potential, density, gain=gain, rescale=rescale, relax=relax, linearized=False
            )
            rescale, step = None, float(state.next_step[0])
        return (*z, slope, shift), potential, rhs, sums

    def _sums(self, stage: Stage, state: Splitting) -> Host:
        return np.append(self.weights, 1.0)[None] @ stage.backend.fetch(state.sums)

    def check(self, stage: Stage, state: Splitting) -> tuple[Splitting, Reading]:
        state, reading = super().check(stage, state)
        return state, reading._replace(residual=reading.residual * fitted.BARYCENTER_MARGIN)

    def iterate(self, stage: Stage, state: Splitting) -> Iterate:
        """Return the shift alone as z, with minus infinity in the centre's empty cells."""
        xp, shift = stage.backend.xp, state.z[-1]
        shift = xp.where(shift > -state.density[-1:, ...], shift, xp.full_like(shift, -math.inf))
        return Iterate(z=(shift,), potential=state.potential, step=state.step)


def _centre_block(stage: Stage) -> tuple[float, Callable[[Array], Array]]:
    """Return the last constraint's weight w, and the function that applies (K* K + w)^-1."""
    stencil = stage.stencil
    weight = STIFFNESS / (min(stencil.spacing) * max(stencil.spacing))
    itself = Component(ops=(Op.SAME,) * len(stencil.shape), length=1.0)
    blocks = (*stencil.blocks, Block(components=(itself,), ball=Ball.BOX, weight=weight))
    return weight, replace(stage, stencil=replace(stencil, blocks=blocks)).poisson


def _of_unit_mass(stage: Stage, shift: Array, mean: Array) -> Array:
    """Return the shift of the centre after scaling it to the mean's mass; zero if it is empty."""
    xp = stage.backend.xp
    excess = total(xp, shift) / total(xp, mean)
    return (shift - mean * excess) / clip(xp, 1.0 + excess, control.TINY, None)
