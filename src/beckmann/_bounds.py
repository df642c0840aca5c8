"""Proven bounds: the cost of a feasible flux, the value of a feasible potential."""

from functools import reduce

import numpy as np

from beckmann._arrays import Array, Host, clip, constant, grid_axes, scaled, total
from beckmann._envelope import Move
from beckmann._flux import project_flux
from beckmann._geometry import Geometry
from beckmann._problem import Problem
from beckmann._routing import routing_cost
from beckmann._scheme import Iterate, Stage
from beckmann._stencil import Stencil
from beckmann.backend import Backend

SMOOTHING_STEPS = 60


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

    potential = xp.astype(final.potential, dtype)
    if stencil.price is None:
        potential = potential - xp.mean(potential, axis=grid_axes(potential), keepdims=True)
    potential = _nearly_feasible(backend, problem.geometry, potential)
    lower = total(xp, potential * density) / _steepness(backend, stencil, potential)
    found = backend.fetch(xp.stack([lower, upper]))
    return np.maximum(found[0], 0.0) * problem.norm, found[1] * problem.norm


def widen(problem: Problem, lower: Host, upper: Host) -> tuple[Host, Host]:
    """Allow for the rounding of the density and of the sums."""
    geometry = problem.geometry
    eps = float(problem.place.backend.xp.finfo(problem.rho.dtype).eps)
    reach = geometry.span / 2 if geometry.price is None else geometry.price
    slack = np.where(problem.norm > 0, problem.noise * reach + 16 * eps * upper, 0.0)
    return np.maximum(lower - slack, 0.0), upper + slack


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
    moves = _moves(geometry)
    potential = (backend.envelope(potential, moves) - backend.envelope(-potential, moves)) * 0.5
    price = geometry.price
    return potential if price is None else clip(backend.xp, potential, -price, price)


def _moves(geometry: Geometry) -> list[Move]:
    """The graph whose edges are all of the stencil's constraints."""
    ndim = len(geometry.shape)
    moves = [(tuple(int(j == k) for j in range(ndim)), h) for k, h in enumerate(geometry.spacing)]
    return moves if geometry.stencil.separable else [*moves, ((1, 1), 1.0), ((1, -1), 1.0)]


def _smooth(backend: Backend, stencil: Stencil, potential: Array) -> Array:
    """Nesterov's descent on half the squared distance from K potential to the balls."""
    xp = backend.xp
    stage = Stage(backend, stencil, False, 0, potential)
    size = potential.shape[0]
    nothing = constant(xp, np.zeros(size), potential)
    ahead = potential
    for k in range(SMOOTHING_STEPS):
        # From z = 0 a linearized sweep gives -2 K* shrink(K ahead): twice the way down.
        _, down, _ = stage.sweep(stage.zeros(size), ahead, ahead, nothing, None, 1.0, True, False)
        previous, potential = potential, ahead + down * (0.5 / stencil.norm_squared)
        ahead = potential + (potential - previous) * (k / (k + 3))
    return potential
