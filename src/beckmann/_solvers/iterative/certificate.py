"""Proven bounds: the cost of a feasible flux, the value of a feasible potential."""

from functools import reduce

import numpy as np

from beckmann._base.arrays import Array, Host, along, clip, constant, grid_axes, total
from beckmann._grid.balls import within
from beckmann._grid.domain.sphere import Graticule
from beckmann._grid.domain.terrain import Terrain
from beckmann._problem.problem import Problem
from beckmann._solvers.iterative.scheme import Iterate
from beckmann._solvers.iterative.sealing import repair_cost, sealed_flux
from beckmann._solvers.iterative.stage import Stage, stages_for

SMOOTHING_STEPS = 60
"""More steps tightened the lower bounds on DOTmark by less than they cost."""


def certificate(problem: Problem, final: Iterate) -> tuple[Host, Host]:
    """Lower and upper bounds from any iterate, computed in the device's widest float."""
    geometry, dtype = problem.geometry, problem.rho.dtype
    (stage,) = stages_for(geometry, problem.place, dtype, levels=1)
    xp, fetch = stage.backend.xp, stage.backend.fetch

    flux, residual = sealed_flux(problem, stage, final)
    upper = fetch(stage.stencil.cost(xp, flux)) + repair_cost(problem, residual)
    del flux, residual

    potential = geometry.balance.anchor(xp, xp.astype(final.potential, dtype))
    potential = _nearly_feasible(problem, stage, potential)
    lower = fetch(total(xp, potential * problem.density(dtype)) / _steepness(stage, potential))
    return np.maximum(lower, 0.0) * problem.norm, upper * problem.norm


def _steepness(stage: Stage, potential: Array) -> Array:
    """The least factor, from 1 up, that divides a potential into the balls."""
    xp, stencil, axes = stage.backend.xp, stage.stencil, grid_axes(potential)
    blocks = zip(stencil.split(stencil.gradient(xp, potential)), stencil.balls(), strict=True)
    sizes = (block.ball.norm(xp, v) / (1.0 if r is None else r) for (block, v), r in blocks)
    return clip(xp, reduce(xp.maximum, (xp.max(size, axis=axes) for size in sizes)), 1.0, None)


def _nearly_feasible(problem: Problem, stage: Stage, potential: Array) -> Array:
    """Remove steep spots locally, since dividing by the steepest one costs everywhere."""
    geometry, backend = problem.geometry, stage.backend
    terrain = geometry.terrain
    if terrain is None:
        if not geometry.is_graph:
            return _smooth(stage, potential)
        below, above = (backend.envelope(x, geometry.graph_moves) for x in (potential, -potential))
        return geometry.balance.confine(backend.xp, (below - above) * 0.5)
    if not geometry.is_graph:
        potential = _smooth(stage, potential)
    if terrain.graticule is not None:
        return _one_value_a_pole(stage, terrain.graticule, potential)
    found = [_between_envelopes(terrain, x.ravel()) for x in problem.place.download(potential)]
    potential = problem.place.send(np.reshape(found, potential.shape), potential.dtype)
    for price in geometry.balance.prices:
        *_, radius = stage.stencil.balls()
        potential = within(backend.xp, potential / price, radius) * price
    return potential


def _one_value_a_pole(stage: Stage, sphere: Graticule, potential: Array) -> Array:
    """Level each row that is a pole, or all but one."""
    xp = stage.backend.xp
    polar = along(xp, constant(xp, sphere.cosines < sphere.operator_cosines, potential), 1, 3) > 0
    return xp.where(polar, xp.mean(potential, axis=2, keepdims=True), potential)


def _between_envelopes(terrain: Terrain, potential: Host) -> Host:
    """The mean of the nearest functions below and above that climb no edge faster than its cost."""
    cells = np.arange(len(potential))
    below, above = (terrain.paths.envelope(cells, x) for x in (potential, -potential))
    return (below - above) / 2


def _smooth(stage: Stage, potential: Array) -> Array:
    """Nesterov's descent on half the squared distance from K potential to the balls."""
    xp, size = stage.backend.xp, potential.shape[0]
    nothing = constant(xp, np.zeros(size), potential)
    rate = stage.stencil.descent_rate(xp, potential) * 0.5
    ahead = potential
    for k in range(SMOOTHING_STEPS):
        # From z = 0 a linearized sweep gives -2 K* shrink(K ahead): twice the way down.
        down = stage.sweep(
            z=stage.zeros(size),
            potential=ahead,
            density=ahead,
            gain=nothing,
            relax=1.0,
            linearized=True,
        ).rhs
        previous, potential = potential, ahead + down * rate
        ahead = potential + (potential - previous) * (k / (k + 3))
    return potential
