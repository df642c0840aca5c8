"""Finishing a flux within the open cells: what it leaves unmoved goes along a forest."""

import numpy as np

from beckmann._base.arrays import Array, Field, Host, cut
from beckmann._grid.balance import TINY_MASS, Balance
from beckmann._grid.domain.terrain import Terrain
from beckmann._grid.geometry import GridLevel


def forest_cost(terrain: Terrain, balance: Balance, residual: Host) -> float:
    """A bound on the cost of one item's flat `residual`."""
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
    dear: Host,
) -> list[Array]:
    """That of `Geometry`, from a repaired flux. The `dear` regions pay for their net mass alone."""
    place, stencil = level.place, level.stencil
    crossings = stencil.crossings(place.backend.xp, flux)
    found = [-cut(crossings[axis][1], axis + 1, 1, None) for axis in range(len(stencil.shape))]
    if terrain.is_uniform and not dear.any():
        return found
    repairs, region = [], terrain.regions
    residual = density - stencil.adjoint(place.backend.xp, flux)
    for item, own in enumerate(place.download(residual).reshape(len(nets), -1)):
        if dear.any():
            destroyed, net = place.download(crossings[None][1][item, ...]).ravel(), nets[item]
            shares = np.maximum(destroyed * np.sign(net)[region], TINY_MASS) * terrain.is_open
            own = own + dear[region] * (
                destroyed - shares * (net / terrain.by_region(shares))[region]
            )
        repairs.append(terrain.forest.flux(_routed(terrain, own)[1]))
    return [
        x + place.send(more, density.dtype)
        for x, more in zip(found, np.stack(repairs, axis=1), strict=True)
    ]
