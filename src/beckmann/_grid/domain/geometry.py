"""The geometry of a grid with periodic axes, walls or a cost, or on the sphere."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from beckmann._base.arrays import (
    Array,
    DeviceBackend,
    Field,
    Host,
    Namespace,
    constant,
    cut,
)
from beckmann._base.messages import Message
from beckmann._grid.balance import Balance
from beckmann._grid.domain import forest_repair
from beckmann._grid.domain.barriers import closed, region_of
from beckmann._grid.domain.multigrid import leaving_cost
from beckmann._grid.domain.stencil import DomainStencil
from beckmann._grid.domain.steps import LocalSteps
from beckmann._grid.domain.terrain import Terrain
from beckmann._grid.geometry import Bending, Geometry, GridLevel
from beckmann._grid.ground import Ground
from beckmann._grid.stencil import Stencil

REPAIR_ROUNDS, REPAIR_CYCLES = 6, 3
"""A flux is repaired by so many solves, of so many multigrid cycles each.

The forest that takes the rest may cross dear cells, so each factor e of cost adds a cycle.
"""


@dataclass(frozen=True, kw_only=True)
class OnTerrain(Geometry):
    """The `Geometry` of a `Terrain`. Its methods are described in the base class."""

    terrain: Terrain

    @property
    def walls(self) -> Host | None:
        return self.terrain.walls

    @property
    def weights(self) -> Host | None:
        return self.terrain.weights

    def weighted(self, x: Array, place: DeviceBackend) -> Array:
        if (weights := self.terrain.weights) is None:
            return x
        xp, wide = place.backend.xp, place.backend.widest_float(place.device)
        sent = self.terrain.kept(
            ("weights", place.key), lambda: place.send(np.array(weights), wide)
        )
        return xp.where(sent > 0, x, xp.zeros_like(x[:1, ...])) * sent

    def simplified(self, rho: Array, place: DeviceBackend) -> Geometry:
        walled = self.terrain.kept("barriers", lambda: closed(self.terrain))
        if walled is self.terrain:
            return self
        occupied = place.download(rho).any(axis=0).ravel()
        return replace(self, terrain=region_of(walled, occupied) or self.terrain)

    # Distances

    @property
    def is_graph(self) -> bool:
        return self.terrain.graticule is None and super().is_graph

    @property
    def follows_paths(self) -> bool:
        return not self.terrain.is_uniform

    @property
    def shortest(self) -> float:
        return 0.0 if self.terrain.graticule else min(self.terrain.extremes[0], 1.0)

    @cached_property
    def contrast(self) -> float:
        return 1.0 if (cost := self.terrain.cost) is None else float(cost.max() / cost.min())

    @cached_property
    def ground(self) -> Ground:
        return self.terrain.ground

    @property
    def why_no_true_distances(self) -> str:
        sphere = self.terrain.graticule
        if self.follows_paths and not self.is_graph:
            where = "on a `Sphere|sphere`" if sphere else "in the {metric} metric"
            other = "" if sphere else ", or `metric='cityblock'`"
            template = f"with walls or a cost {where}; use `method='auto'`{other}"
            return Message(template, metric=self.metric)
        if sphere and not self.periodic[1] and sphere.step * (self.shape[1] - 1) > np.pi:
            return Message(
                "on a `Sphere|sphere` whose longitudes span over 180 degrees without closing, "
                "since great circles would cross the gap; pad it to the full circle, or use "
                "`method='auto'`"
            )
        return ""

    @cached_property
    def span(self) -> float:
        return super().span * self.terrain.extremes[1]

    @property
    def diameter(self) -> float:
        return self.span if self.walls is None else self.ground.diameter

    @cached_property
    def line_lengths(self) -> Host:
        _, tail, _, length = self.terrain.edges
        return np.bincount(tail, length, self.cells)

    def marginal_bound(self, cells: Host, masses: Host) -> float:
        return 0.0

    def rough_cost(self, xp: Namespace, stencil: Stencil, density: Array) -> Array:
        if not self.follows_paths:
            return super().rough_cost(xp, stencil, density) * min(self.terrain.extremes[0], 1.0)
        moving = leaving_cost(xp, self.terrain.aggregates, density)
        return stencil.balance.settle(xp, moving=moving, net=0 * moving, density=density)

    # Regions

    @property
    def limits(self) -> Host:
        return self.terrain.limits(self.balance.limit)

    def regions(self, cells: Host) -> Iterator[tuple[Any, Balance]]:
        regions = self.terrain.regions[cells]
        limits = self.limits
        for region in np.unique(regions):
            yield regions == region, replace(self.balance, limit=float(limits[region]))

    def by_region(self, values: Host) -> Host:
        return np.array([self.terrain.by_region(item) for item in values])

    def by_cell(self, values: Host) -> Host:
        return values[:, self.terrain.regions].reshape(-1, *self.shape)

    def reported(self, xp: Namespace, potential: Array, nets: Host) -> Array:
        if self.walls is None:
            return super().reported(xp, potential, nets)
        is_open = constant(xp, ~self.walls, potential)
        potential = self.balance.anchor(xp, potential, is_open / self.terrain.open_count)
        return self._shifted(xp, potential, nets) * is_open

    # Blocks of cells

    def count_blocks(self, side: int) -> tuple[int, ...] | None:
        sphere, axes = self.terrain.graticule, zip(self.shape, self.periodic, strict=True)
        if self.follows_paths or any(wraps and n % side for n, wraps in axes):
            return None
        counts = super().count_blocks(side)
        if sphere is None or counts is None:
            return counts
        # No row can be added beyond a pole. One that is left over joins the last block.
        rows, rest = divmod(self.shape[0], side)
        return (rows, counts[1]) if rest <= 1 and sphere.is_even else None

    def in_blocks(self, side: int, shape: tuple[int, ...]) -> Geometry:
        sphere = self.terrain.graticule
        terrain = Terrain(
            metric=self.metric,
            shape=shape,
            spacing=self.spacing,
            periodic=self.periodic,
            graticule=sphere and sphere.in_blocks(side, rows=shape[0]),
        )
        return replace(super().in_blocks(side, shape), terrain=terrain)

    def bending(self, stencil: Stencil) -> Bending | None:
        assert isinstance(stencil, DomainStencil)
        if (sphere := stencil.graticule) is None:
            return None
        cosines, gap = sphere.operator_cosines, float(sphere.gaps.max())
        return Bending(
            widths=cosines * (sphere.step * sphere.radius / stencil.spacing[1]),
            taper=np.minimum(np.abs(np.sin(sphere.rows)) * gap / cosines, 1.0),
            angle=max(gap, sphere.step),
        )

    # Levels

    def stencils(self, levels: int | None) -> Sequence[Stencil]:
        return self.terrain.stencils(self.balance, levels, evenly=self.halves_evenly)

    def placed(self, stencil: Stencil, *, place: DeviceBackend, dtype: Any) -> Stencil:
        def with_radii() -> Stencil:
            assert isinstance(stencil, DomainStencil)
            radii = self.terrain.radii(stencil)
            return stencil.with_radii(radii and tuple(place.send(x, dtype) for x in radii))

        return self.terrain.kept(("radii", stencil, place.key, str(dtype)), with_radii)

    # Repairs

    def _carrying(self, level: GridLevel, flux: Field, density: Array) -> Field:
        xp, parts = level.place.backend.xp, level.stencil.parts
        for axis in np.flatnonzero(self.periodic).tolist():  # Rounding parts the seam's two copies.
            flux = tuple(
                xp.concat([cut(x, axis + 1, -1, None), cut(x, axis + 1, 1, None)], axis=axis + 1)
                if part.ops[axis].on_faces
                else x
                for x, (_, part) in zip(flux, parts, strict=True)
            )
        if not self.follows_paths:
            return super()._carrying(level, flux, density)
        local = LocalSteps(self.terrain, level.stencil, level.place, density)
        cycles = REPAIR_CYCLES + int(np.log(self.contrast))
        return local.carrying(flux, density, rounds=REPAIR_ROUNDS, cycles=cycles)

    def repair_cost(self, level: GridLevel, residual: Array) -> Host:
        if not self.follows_paths:
            return max(self.terrain.extremes[1], 1.0) * super().repair_cost(level, residual)
        items = level.place.download(residual).reshape(residual.shape[0], -1)
        return np.array(
            [forest_repair.forest_cost(self.terrain, self.balance, item) for item in items]
        )

    def edge_flux(
        self, level: GridLevel, z: Field, step: Host, density: Array, nets: Host
    ) -> list[Array]:
        flux, at_highest_price = self.repaired(level, z, step, density), self.net_prices != 0
        return forest_repair.edge_flux(
            self.terrain, level, flux, density, nets=nets, at_highest_price=at_highest_price
        )

    def nearly_feasible(
        self, level: GridLevel, potential: Array, *, smooth: Callable[[Array], Array]
    ) -> Array:
        potential = potential if self.is_graph else smooth(potential)
        place, xp, sphere = level.place, level.place.backend.xp, self.terrain.graticule
        if sphere is not None:  # Level each row that is a pole, or all but one.
            polar = constant(xp, sphere.is_polar[:, None], potential)
            return xp.where(polar > 0, xp.mean(potential, axis=2, keepdims=True), potential)
        flat = place.download(potential).reshape(-1, self.cells)
        means = list(map(self.terrain.paths.mean_envelope, flat))
        potential = place.send(np.reshape(means, potential.shape), potential.dtype)
        *_, radius = level.stencil.balls()
        return self.balance.confine(xp, potential, radius)


def on_terrain(box: Geometry, terrain: Terrain) -> OnTerrain:
    """The geometry of a terrain, with the units and the balance of another geometry."""
    plain = {field.name: getattr(box, field.name) for field in fields(box)}
    plain["terrain"] = terrain
    return OnTerrain(**plain)


def with_a_cost(geometry: Geometry) -> OnTerrain:
    """A geometry without walls or a cost, restated with a cost of one in every cell."""
    terrain = geometry.terrain or Terrain(
        metric=geometry.metric,
        shape=geometry.shape,
        spacing=geometry.spacing,
        periodic=geometry.periodic,
    )
    return on_terrain(
        geometry, replace(terrain, cost=np.broadcast_to(1.0, terrain.shape), _kept={})
    )
