"""Finishing a flux within the open cells: what it leaves unmoved goes along a spanning forest."""

import numpy as np

from beckmann._base.arrays import Array, Field, Host, cut
from beckmann._grid.balance import TINY_MASS, Balance
from beckmann._grid.domain.terrain import Terrain
from beckmann._grid.geometry import GridLevel


def forest_cost(terrain: Terrain, balance: Balance, residual: Host) -> float:
    """An upper bound on the cost of one item's `residual`, which has shape (cells,)."""
    nets, moved = _routed(terrain, residual)
    cost = np.abs(moved) @ terrain.forest.length
    for limits in map(terrain.limits, balance.prices):
        cost = min(cost + np.abs(nets) @ limits, terrain.by_region(np.abs(residual)) @ limits)
    return float(cost)


def _routed(terrain: Terrain, residual: Host) -> tuple[Host, Host]:
    """Each region's net residual, which stays at its root, and the forest's flux for the rest."""
    nets, residual = terrain.by_region(residual), residual.copy()
    residual[terrain.roots] -= nets
    return nets, terrain.forest.route(residual)


def edge_flux(
    terrain: Terrain,
    level: GridLevel,
    flux: Field,
    density: Array,
    *,
    nets: Host,
    at_highest_price: Host,
) -> list[Array]:
    """The result of `Geometry.edge_flux`, from a repaired `flux`.

    `at_highest_price` says for each region whether nothing but its net mass may be paid for.
    """
    place, stencil = level.place, level.stencil
    crossings = stencil.crossings(place.backend.xp, flux)
    by_axis = [-cut(crossings[axis][1], axis + 1, 1, None) for axis in range(len(stencil.shape))]
    if terrain.is_uniform and not at_highest_price.any():
        return by_axis
    repairs, region = [], terrain.regions
    residual = density - stencil.adjoint(place.backend.xp, flux)
    for item, unmoved in enumerate(place.download(residual).reshape(len(nets), -1)):
        if at_highest_price.any():
            destroyed, net = place.download(crossings[None][1][item, ...]).ravel(), nets[item]
            shares = np.maximum(destroyed * np.sign(net)[region], TINY_MASS) * terrain.is_open
            unmoved = unmoved + at_highest_price[region] * (
                destroyed - shares * (net / terrain.by_region(shares))[region]
            )
        repairs.append(terrain.forest.flux(_routed(terrain, unmoved)[1]))
    return [
        x + place.send(more, density.dtype)
        for x, more in zip(by_axis, np.stack(repairs, axis=1), strict=True)
    ]
