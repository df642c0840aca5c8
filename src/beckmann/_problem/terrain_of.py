"""From a public domain to the geometry that the solvers work on."""

from dataclasses import replace

import numpy as np

from beckmann._base.errors import InputError
from beckmann._grid.domain.geometry import on_terrain
from beckmann._grid.domain.sphere import Graticule
from beckmann._grid.domain.terrain import Terrain
from beckmann._grid.geometry import Geometry
from beckmann._problem.domain_checks import check_shape, longitude_step
from beckmann._problem.domains import Domain, Sphere

KEPT = 8
"""A domain keeps its geometries for this many grids and metrics."""


def on_domain(box: Geometry, domain: Domain, grid: tuple[int, ...]) -> Geometry:
    """The geometry of the user's `grid` on a domain, given its geometry `box` without one."""
    key = grid, box
    if (geometry := domain.derived.get(key)) is None:
        if len(domain.derived) >= KEPT:
            domain.derived.clear()
        geometry = domain.derived.setdefault(key, _derive(box, domain, grid))
    return geometry


def typical_cost(domain: Domain) -> float:
    """The median cost of the open cells, which becomes a part of the geometry's unit."""
    assert domain.cost is not None
    return float(np.median(domain.cost if domain.walls is None else domain.cost[~domain.walls]))


def _derive(box: Geometry, domain: Domain, grid: tuple[int, ...]) -> Geometry:
    """Build the result of `on_domain`. It stays a box if the domain changes no distance."""
    graticule = weights = None
    if isinstance(domain, Sphere):
        box, graticule = _on_sphere(box, domain, grid)
        if domain.density:
            weights = np.broadcast_to(graticule.areas[:, None] * domain.radius**2, grid)
    check_shape(domain.walls, domain.cost, grid, "the inputs' grid has shape")
    wraps = domain.wraps(len(grid))
    # Two cells are neighbours already, so wrapping them changes no distance.
    periodic = tuple(wraps[k] and grid[k] > 2 for k in box.axes)
    walls = cost = None
    if domain.walls is not None and domain.walls.any():
        walls = domain.walls.reshape(box.shape)
        weights = ~walls * (1.0 if weights is None else weights)
    if domain.cost is not None:
        typical = typical_cost(domain)
        cost = np.where(
            False if walls is None else walls, 1.0, domain.cost.reshape(box.shape) / typical
        )
        box, cost = replace(box, unit=box.unit * typical), None if (cost == 1).all() else cost
    if not any(periodic) and walls is None and cost is None and graticule is None:
        return box
    terrain = Terrain(
        metric=box.metric,
        shape=box.shape,
        spacing=box.spacing,
        periodic=periodic,
        walls=walls,
        cost=cost,
        graticule=graticule,
        weights=weights,
    )
    return on_terrain(box, terrain)


def _on_sphere(box: Geometry, sphere: Sphere, grid: tuple[int, ...]) -> tuple[Geometry, Graticule]:
    """The box of the sphere's typical cell, and the sphere's graticule in that box's unit."""
    if grid != (shape := (len(sphere.lat), len(sphere.lon))):
        raise InputError(
            "the sphere's lat and lon make a grid of {shape}, but the inputs' has shape {grid}; "
            "put latitudes along the rows, and set `ndim=2` if the inputs are a batch",
            shape=shape,
            grid=grid,
        )
    rows, step = np.radians(sphere.lat), np.radians(longitude_step(sphere.lon))
    cosines = np.abs(np.cos(rows)) + np.abs(np.gradient(rows)) / 4
    sides = abs(rows[-1] - rows[0]) / (len(rows) - 1), step * (cosines @ cosines) / cosines.sum()
    angle = float(min(sides))
    box = replace(box, spacing=tuple(float(x) / angle for x in sides), unit=angle * sphere.radius)
    return box, Graticule(latitudes=tuple(rows.tolist()), step=float(step), radius=1 / angle)
