"""Proven bounds: the cost of a feasible flux, the value of a feasible potential."""

from functools import reduce

import numpy as np

from beckmann._base.arrays import Array, Host, clip, constant, grid_axes, scaled, total
from beckmann._grid.geometry import Geometry
from beckmann._grid.routing import routing_cost
from beckmann._grid.stencil import Stencil
from beckmann._iterative.feasible_flux import project_flux
from beckmann._iterative.scheme import Iterate, Stage
from beckmann._problem.problem import Problem
from beckmann.backend import Backend

SMOOTHING_STEPS = 60
"""More steps tightened the lower bounds on DOTmark by less than they cost."""


def certificate(problem: Problem, final: Iterate) -> tuple[Host, Host]:
    """Lower and upper bounds from any iterate, computed in the device's widest float."""
    place, stencil = problem.place, problem.geometry.stencil
    backend, dtype = place.backend, problem.rho.dtype
    xp = backend.xp
    density = problem.density(dtype)

    flux = tuple(scaled(xp, xp.astype(x, dtype), final.step) for x in stencil.shrink(xp, final.z))
    flux = project_flux(xp, stencil, backend.poisson(stencil, density), flux, density)
    # What rounding leaves of the constraint is charged for.
    upper = stencil.cost(xp, flux) + routing_cost(xp, stencil, density - stencil.adjoint(xp, flux))
    del flux

    potential = stencil.balance.anchor(xp, xp.astype(final.potential, dtype))
    potential = _nearly_feasible(backend, problem.geometry, potential)
    lower = total(xp, potential * density) / _steepness(backend, stencil, potential)
    lower, upper = backend.fetch(xp.stack([lower, upper]))
    return np.maximum(lower, 0.0) * problem.norm, upper * problem.norm


def _steepness(backend: Backend, stencil: Stencil, potential: Array) -> Array:
    """The least factor, from 1 up, that divides a potential into the balls."""
    xp, axes = backend.xp, grid_axes(potential)
    blocks = stencil.split(stencil.gradient(xp, potential))
    largest = (xp.max(block.ball.norm(xp, v), axis=axes) for block, v in blocks)
    return clip(xp, reduce(xp.maximum, largest), 1.0, None)


def _nearly_feasible(backend: Backend, geometry: Geometry, potential: Array) -> Array:
    """Remove steep spots locally, since dividing by the steepest one costs everywhere."""
    if not geometry.is_graph:
        return _smooth(backend, geometry.stencil, potential)
    moves = geometry.graph_moves
    potential = (backend.envelope(potential, moves) - backend.envelope(-potential, moves)) * 0.5
    return geometry.balance.confine(backend.xp, potential)


def _smooth(backend: Backend, stencil: Stencil, potential: Array) -> Array:
    """Nesterov's descent on half the squared distance from K potential to the balls."""
    xp = backend.xp
    stage = Stage(backend=backend, stencil=stencil, like=potential)
    size = potential.shape[0]
    nothing = constant(xp, np.zeros(size), potential)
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
        previous, potential = potential, ahead + down * (0.5 / stencil.norm_squared)
        ahead = potential + (potential - previous) * (k / (k + 3))
    return potential
