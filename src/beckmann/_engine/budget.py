"""A fixed number of iterations on each level, for training. No step waits for the host."""

import numpy as np

from beckmann._base.arrays import (
    Array,
    Namespace,
    clip,
    constant,
    grid_axes,
    per_item,
    scaled,
    total,
)
from beckmann._base.batches import gather, pick
from beckmann._engine.compute import scheme_for, with_levels
from beckmann._engine.request import Arrays, Request
from beckmann._problem.inputs import stacked
from beckmann._problem.options import Options
from beckmann._solvers.iterative.multilevel import group_size
from beckmann._solvers.iterative.precision import works_in_float32
from beckmann._solvers.iterative.stage import stages_for

UNBUDGETED = "tol", "certify", "method", "max_iter", "callback", "rule", "partial"
"""The options that contradict a fixed budget."""


def within_budget(source: Arrays, options: Options, *, iterations: int) -> tuple[Array, Array]:
    """The distance and the potential of each item after some `iterations` on each level.

    Both are in the user's units and library, with the shapes of the batch and of (*batch, *grid).
    The inputs' values are not checked. An item with a NaN or without mass gets a distance of NaN.
    """
    request, layout = Request(source, options), source.layout
    place, geometry, xp = request.place, request.geometry, request.place.backend.xp
    if geometry.positions:
        raise ValueError("iterations= does not work on a line with uneven positions; leave it out")
    is_single = works_in_float32(geometry, layout, options)
    dtype = xp.float32 if is_single else place.backend.widest_float(place.device)
    scheme, levels = scheme_for(geometry, options), with_levels(geometry, options).levels
    with place.scope(), np.errstate(all="ignore"):
        rho, nets = _difference(request, source)
        norm = total(xp, xp.abs(rho))
        density = xp.astype(rho / per_item(xp, norm + (norm == 0), rho), dtype, copy=False)
        stages = stages_for(geometry, place, dtype, levels=levels)
        size = group_size(place, cells=geometry.cells, size=layout.size)
        groups = np.array_split(np.arange(layout.size), -(-layout.size // size))
        value, potential = gather(
            xp,
            [(x, scheme.run_fixed(stages, pick(xp, density, x), iterations)) for x in groups],
        )
        net_cost = constant(xp, np.abs(nets) @ geometry.net_prices, norm)
        distance = clip(xp, value, 0.0, None) * norm * geometry.unit + net_cost
        potential = geometry.reported(xp, geometry.balance.confine(xp, potential), nets)
    return (
        layout.handed_back(distance, place, shape=layout.batch),
        layout.handed_back(potential, place, shape=layout.batch + layout.grid),
    )


def _difference(request: Request, source: Arrays) -> tuple[Array, Array]:
    """The scaled a - b, and on the host the net mass of each region that pays for it."""
    place, geometry, options = request.place, request.geometry, request.options
    layout, xp = source.layout, place.backend.xp
    has_nets = len(geometry.limits) > 1 or geometry.net_prices.any()
    if has_nets or not (options.normalizes or options.signed):  # The host must see these masses.
        problem = request.problem(np.arange(layout.size))
        return scaled(xp, problem.rho, problem.weight), problem.nets * problem.weight[:, None]
    a, b = (
        geometry.weighted(stacked(layout, x, place, geometry.shape), place) for x in source.inputs
    )
    if options.normalizes:
        a, b = (x / _mass_or_nan(xp, x) for x in (a, b))
    return a - b, np.zeros((layout.size, 1))


def _mass_or_nan(xp: Namespace, x: Array) -> Array:
    """The sum of each item, with the grid's axes kept. It is NaN unless the item is a mass."""
    mass, low = (reduce(x, axis=grid_axes(x), keepdims=True) for reduce in (xp.sum, xp.min))
    return xp.where((low >= 0) & xp.isfinite(mass), mass, xp.full_like(mass, xp.nan))
