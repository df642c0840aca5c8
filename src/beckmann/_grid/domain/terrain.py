"""A domain as the solvers see it, with everything that is costly to derive from it."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.balance import CEILING_MARGIN, Balance
from beckmann._grid.balls import Ball
from beckmann._grid.discretizations import (
    BALLS,
    COST_DETOURS,
    PERIODIC_DETOURS,
    make_stencil,
)
from beckmann._grid.domain.ground import GreatCircles, Wrapped
from beckmann._grid.domain.layers import Layer, coarsened, components, finest_layer, radii
from beckmann._grid.domain.paths import ShortestPaths, SpanningForest, csgraph, sparse_graph
from beckmann._grid.domain.sphere import Graticule
from beckmann._grid.domain.stencil import DomainStencil
from beckmann._grid.transfer import hierarchy

T = TypeVar("T")

WALLED_DETOURS = 0.35
"""Walls leave the value too low, not too high; and the smaller step of this stops leaks sooner."""
KEPT = 64
"""How many derived tables a terrain keeps: those of a few prices, precisions and devices."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Terrain:
    """A grid without axes of length one, in units of about a typical cell."""

    metric: str
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    periodic: tuple[bool, ...]
    walls: Host | None = None
    cost: Host | None = None
    """Per unit length, with a median of one, and one on walls."""
    graticule: Graticule | None = None
    weights: Host | None = None
    """What turns an input into mass, unless that is 1: zero on walls, else a cell's area or 1."""
    halves_evenly: bool = False
    """As for `Geometry`."""
    _kept: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_kept": {}}  # Some of it lies on devices.

    def kept(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` gave when this key was last asked for."""
        if (found := self._kept.get(key)) is None:
            if len(self._kept) >= KEPT:
                self._kept.clear()
            found = self._kept[key] = make()
        return found

    @property
    def is_uniform(self) -> bool:
        """Whether mass moves alike everywhere."""
        return self.walls is None and self.cost is None

    @cached_property
    def finest(self) -> Layer:
        """The walls and costs of the finest level."""
        is_open = np.ones(self.shape, bool) if self.walls is None else ~self.walls
        return finest_layer(
            is_open, np.ones(self.shape) if self.cost is None else self.cost, self.periodic
        )

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """Bounds on the cost of a unit of `spacing`, from below and from above."""
        low, high = (1.0, 1.0) if self.cost is None else (self.cost.min(), self.cost.max())
        if (sphere := self.graticule) is not None:
            widths = sphere.operator_cosines * sphere.step * sphere.radius / self.spacing[1]
            heights = sphere.gaps * sphere.radius / self.spacing[0]
            low, high = low * min(*widths, *heights), high * max(*widths, *heights)
        return float(low), float(high)

    # Levels

    def stencils(self, balance: Balance, levels: int | None) -> list[DomainStencil]:
        """The stencil of each level, finest first, without radii."""
        detours = PERIODIC_DETOURS if any(self.periodic) else 1.0
        detours = detours if self.walls is None else WALLED_DETOURS
        detours = detours if self.cost is None else COST_DETOURS

        def stencil(shape: tuple[int, ...], spacing: tuple[float, ...]) -> DomainStencil:
            return DomainStencil(
                shape=shape,
                spacing=spacing,
                blocks=make_stencil(
                    "centered", self.metric, shape, spacing, balance, detours=detours
                ).blocks,
                periodic=self.periodic,
                graticule=self.graticule and self.graticule.coarsened(self.shape, shape),
                shortest=self.extremes[0],
            )

        grids = hierarchy(self.shape, self.spacing, False, levels, evenly=self.halves_evenly)
        return self.kept(("stencils", balance, levels), lambda: [stencil(*grid) for grid in grids])

    def layer(self, depth: int) -> tuple[Layer, Host]:
        """The terrain on a level, and the cell of it that owns each cell of the level above."""
        if depth == 0:
            return self.finest, np.zeros(0, np.intp)
        shape, _ = hierarchy(self.shape, self.spacing, False, depth + 1)[-1]
        return self.kept(
            ("layer", depth), lambda: coarsened(self.layer(depth - 1)[0], shape, self.periodic)
        )

    def radii(self, stencil: DomainStencil, depth: int) -> tuple[Host, ...] | None:
        """Those of a level's balls, unless all are 1."""
        sphere = stencil.graticule
        if self.is_uniform and (
            sphere is None or (sphere.cosines == sphere.operator_cosines).all()
        ):
            return None
        layer, limits = self.layer(depth)[0], np.ones(())
        for price in stencil.balance.prices:
            limits = self.limits(price)[self.regions[layer.sample]] / price
        return radii(stencil, layer, limits)

    # Regions

    @cached_property
    def regions(self) -> Host:
        """The number of each cell's region, flat. Walls count with the first."""
        if self.walls is None:
            return np.zeros(math.prod(self.shape), np.intp)
        _, tail, head, _ = self.edges
        _, piece = components(self.walls.size, tail, head)
        is_open, found = ~self.walls.ravel(), np.zeros(self.walls.size, np.intp)
        found[is_open] = np.unique(piece[is_open], return_inverse=True)[1]
        return found

    @cached_property
    def roots(self) -> Host:
        """One open cell of each region."""
        cells = np.flatnonzero(self.finest.size)
        return cells[np.unique(self.regions[cells], return_index=True)[1]]

    @property
    def region_count(self) -> int:
        """How many parts the walls cut the grid into."""
        return 1 if self.walls is None else len(self.roots)

    def by_region(self, values: Host) -> Host:
        """The sums of one item's values over the open cells of each region."""
        return np.bincount(
            self.regions, values.ravel() * self.finest.size.ravel(), self.region_count
        )

    def limits(self, price: float) -> Host:
        """Per region, as much of the price as affects where mass goes there."""
        if self.region_count == 1:
            return np.array([price])
        return np.minimum(self.paths.diameters / 2 + CEILING_MARGIN, price)

    # Distances

    @cached_property
    def edges(self) -> tuple[Host, Host, Host, Host]:
        """The axis, two ends and cost of each open edge."""
        cost, sphere, found = self.finest.cost.ravel(), self.graticule, []
        for axis, tail, head in self.finest.edges():
            length: Any = self.spacing[axis]
            if sphere is not None:
                by_row = sphere.operator_cosines * sphere.step if axis else sphere.gaps[1:]
                length = by_row[tail // self.shape[1]] * sphere.radius
            found.append(
                (np.full(len(tail), axis), tail, head, (cost[tail] + cost[head]) / 2 * length)
            )
        axes, tails, heads, lengths = map(np.concatenate, zip(*found, strict=True))
        return axes, tails, heads, lengths

    @property
    def has_diagonals(self) -> bool:
        """Whether the stencil's corners are the diagonal edges of a graph."""
        return BALLS[self.metric] is Ball.DIAMOND and self.spacing == (1.0, 1.0)

    def _diagonals(self) -> tuple[Host, Host, Host]:
        """The ends and costs of both diagonals of each square of four open cells."""
        (down, across), cost = self.finest.passable, self.finest.cost.ravel()
        whole = down & across & np.roll(down, -1, 1)
        index = self.finest.sample
        corners = [
            np.roll(index, shift, (0, 1))[whole] for shift in ((0, 0), (0, -1), (-1, -1), (-1, 0))
        ]
        return (
            np.concatenate(corners[:2]),
            np.concatenate(corners[2:]),
            np.tile(cost[corners].mean(axis=0), 2),
        )

    @cached_property
    def flat(self) -> Wrapped:
        """The distances if there were no walls, no cost and no curvature."""
        return Wrapped(
            shape=self.shape, spacing=self.spacing, ball=BALLS[self.metric], periodic=self.periodic
        )

    @cached_property
    def paths(self) -> ShortestPaths:
        """The distances along the stencil's edges. None is shorter than the true one."""
        edges = [self.edges[1:], *([self._diagonals()] if self.has_diagonals else [])]
        graph = sparse_graph(math.prod(self.shape), *map(np.concatenate, zip(*edges, strict=True)))
        graph = graph + graph.T
        far = csgraph().dijkstra(graph, indices=self.roots, min_only=True)
        diameters = np.zeros(self.region_count)
        np.maximum.at(diameters, self.regions, np.where(np.isfinite(far), 2 * far, 0.0))
        flat = self.flat
        return ShortestPaths(
            shape=flat.shape,
            spacing=flat.spacing,
            ball=flat.ball,
            periodic=flat.periodic,
            graph=graph,
            diameters=diameters,
        )

    @cached_property
    def ground(self) -> Wrapped:
        """The domain's own distances, or with walls or a cost, those of `paths`."""
        flat = self.flat
        if not self.is_uniform:
            return self.paths
        if self.graticule is None:
            return flat
        return GreatCircles(
            shape=flat.shape,
            spacing=flat.spacing,
            ball=flat.ball,
            periodic=flat.periodic,
            graticule=self.graticule,
        )

    @cached_property
    def forest(self) -> SpanningForest:
        """What repairs a flux within the open cells."""
        return SpanningForest(self.flat, *self.edges, roots=self.roots)
