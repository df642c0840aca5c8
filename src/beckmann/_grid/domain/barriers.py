"""Finding cells so dear that no optimal flux crosses them. As walls, they need fewer iterations."""

from dataclasses import replace

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.domain.terrain import Terrain


def region_of(walled: Terrain, occupied: Host) -> Terrain | None:
    """The terrain of the one region of `walled` that holds all occupied cells, if one does.

    `walled` is a result of `closed`, and `occupied` has a boolean for each flat cell.
    """
    region, *others = np.unique(walled.regions[occupied])
    if others or not walled.is_open[occupied].all():
        return None
    outside = (walled.regions != region).reshape(walled.shape)
    return walled.kept(("region", region), lambda: _with_walls(walled, outside))


def closed(terrain: Terrain) -> Terrain:
    """The terrain with walls on the cells that cost more to cross than any way round them."""
    if terrain.cost is None or terrain.region_count > 1:
        return terrain
    # A corner takes the mean cost of the cells around it, so a diagonal gap is cheaper to cross.
    dilution = 1 if terrain.metric == "cityblock" else 2 ** (len(terrain.shape) - 1)
    crossing = terrain.cost * terrain.extremes[0] / terrain.least_cost / dilution
    way_round = terrain.extremes[0] * max(terrain.shape)
    while (dear := (crossing >= way_round) & terrain.is_open.reshape(terrain.shape)).any():
        walled = _with_walls(terrain, dear)
        if (way_round := walled.paths.diameter) <= crossing[dear].min():
            return walled
    return terrain


def _with_walls(terrain: Terrain, more: Host) -> Terrain:
    """The terrain with further walls, given as booleans of the grid's shape."""
    walls = more if terrain.walls is None else more | terrain.walls
    cost = terrain.cost
    if cost is not None:
        cost = np.where(walls, cost[~walls].min(), cost)
        cost = None if (cost == 1).all() else cost
    return replace(terrain, walls=walls, cost=cost, _kept={})
