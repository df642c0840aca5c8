"""Proven bounds from an iterate: the cost of a feasible flux, the value of a feasible potential."""

from functools import partial, reduce

import numpy as np

from beckmann._base.arrays import Array, Host, clip, constant, grid_axes, total
from beckmann._problem.problem import Problem
from beckmann._solvers.iterative.scheme import Iterate
from beckmann._solvers.iterative.stage import Stage, stages_for

SMOOTHING_STEPS = 60
"""More steps tightened the lower bounds on DOTmark by less than they cost."""


def certificate(problem: Problem, final: Iterate) -> tuple[Host, Host]:
    """A lower and an upper bound on each item's objective, from any iterate. Shape (batch,) each.

    They are computed in the device's widest float.
    """
    geometry, dtype = problem.geometry, problem.rho.dtype
    (stage,) = stages_for(geometry, problem.place, dtype, levels=1)
    xp, fetch = stage.backend.xp, stage.backend.fetch

    flux = geometry.repaired(stage, final.z, final.step, problem.density(dtype))
    residual = problem.density(dtype) - stage.stencil.adjoint(xp, flux)
    upper = fetch(stage.stencil.cost(xp, flux)) + geometry.repair_cost(stage, residual)
    del flux, residual

    potential = geometry.balance.anchor(xp, xp.astype(final.potential, dtype))
    # Steep spots are removed locally, since dividing by the steepest one costs everywhere.
    potential = geometry.nearly_feasible(stage, potential, smooth=partial(_smooth, stage))
    sums = total(xp, potential * problem.density(dtype)), _steepness(stage, potential)
    (value, steepness), surplus_cost = fetch(xp.stack(sums)), problem.surplus_cost / problem.norm
    # The potential is scaled about the level that a free surplus has, which is zero without one.
    lower = surplus_cost + (value - surplus_cost) / steepness
    return np.maximum(lower, 0.0) * problem.norm, upper * problem.norm


def _steepness(stage: Stage, potential: Array) -> Array:
    """The least factor, from 1 up, by which a potential must be divided to be feasible."""
    xp, stencil, axes = stage.backend.xp, stage.stencil, grid_axes(potential)
    blocks = zip(stencil.split(stencil.gradient(xp, potential)), stencil.balls(), strict=True)
    sizes = (block.ball.norm(xp, v) / (1.0 if r is None else r) for (block, v), r in blocks)
    return clip(xp, reduce(xp.maximum, (xp.max(size, axis=axes) for size in sizes)), 1.0, None)


def _smooth(stage: Stage, potential: Array) -> Array:
    """Flatten a potential by Nesterov's descent on its slopes' squared distance to the balls."""
    xp, size = stage.backend.xp, potential.shape[0]
    nothing = constant(xp, np.zeros(size), potential)
    rate = stage.stencil.descent_rate(xp, potential) * 0.5
    ahead = potential
    for k in range(SMOOTHING_STEPS):
        # From z = 0 a linearized sweep gives -2 K* shrink(K ahead): twice the way down.
        _, down, _ = stage.sweep(
            stage.zeros(size), ahead, ahead, gain=nothing, relax=1.0, linearized=True
        )
        previous, potential = potential, ahead + down * rate
        ahead = potential + (potential - previous) * (k / (k + 3))
    return potential
