"""The cells, edges and regions of a domain, with everything that is costly to derive from them."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.balance import LIMIT_MARGIN, Balance
from beckmann._grid.discretizations import BALLS, make_stencil
from beckmann._grid.domain.aggregates import Aggregates, aggregated
from beckmann._grid.domain.great_circles import GreatCircles
from beckmann._grid.domain.paths import ShortestPaths, SpanningForest, csgraph, sparse_graph
from beckmann._grid.domain.sphere import Graticule
from beckmann._grid.domain.stencil import DomainStencil
from beckmann._grid.flat_ground import FlatGround
from beckmann._grid.ground import Ground
from beckmann._grid.stencil import GAP_SHARE, WALL, Component, Op
from beckmann._grid.transfer import hierarchy

T = TypeVar("T")

KEPT = 64
"""A terrain keeps this many derived tables: those of a few prices, precisions and devices."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Terrain:
    """A grid with periodic axes, walls or a cost, or on the sphere.

    Axes of length one are left out, and lengths are in units of about a typical cell. Unlike a
    `Geometry` it has no balance, so solves at any price share what it derives.
    """

    metric: str
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    periodic: tuple[bool, ...]
    walls: Host | None = None
    """Whether each cell is a wall. This array and the two below have the grid's shape."""
    cost: Host | None = None
    """The cost per unit length in each cell. Its median is one, and so is its value on walls."""
    graticule: Graticule | None = None
    weights: Host | None = None
    """What turns an input into mass, unless that is 1: zero on walls, else a cell's area or 1."""
    _kept: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_kept": {}}  # Some of it lies on devices.

    def kept(self, key: Hashable, make: Callable[[], T]) -> T:
        """The result of `make`, which is computed once for each key while there is room."""
        if (table := self._kept.get(key)) is None:
            if len(self._kept) >= KEPT:
                self._kept.clear()
            table = self._kept[key] = make()
        return table

    @property
    def is_uniform(self) -> bool:
        """Whether there are neither walls nor a cost."""
        return self.walls is None and self.cost is None

    @cached_property
    def is_open(self) -> Host:
        """Whether each cell is no wall. Shape (cells,)."""
        return np.ones(math.prod(self.shape), bool) if self.walls is None else ~self.walls.ravel()

    @cached_property
    def open_count(self) -> int:
        """The number of cells that are no wall."""
        return int(self.is_open.sum())

    @cached_property
    def least_cost(self) -> float:
        """The cost per unit length in the cheapest cell."""
        return 1.0 if self.cost is None else float(self.cost.min())

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """A lower and an upper bound on the cost of moving by one unit of `spacing`."""
        low, high = (1.0, 1.0) if self.cost is None else (self.cost.min(), self.cost.max())
        if (sphere := self.graticule) is not None:
            widths = sphere.operator_cosines * sphere.step * sphere.radius / self.spacing[1]
            heights = sphere.gaps * sphere.radius / self.spacing[0]
            low, high = low * min(*widths, *heights), high * max(*widths, *heights)
        return float(low), float(high)

    # Levels

    def stencils(
        self, balance: Balance, levels: int | None, *, evenly: bool = False
    ) -> list[DomainStencil]:
        """The stencil of each level, finest first, without radii. Walls or a cost allow one."""

        def stencil(shape: tuple[int, ...], spacing: tuple[float, ...]) -> DomainStencil:
            blocks = make_stencil("centered", self.metric, shape, spacing, balance).blocks
            if not self.is_uniform:  # The blocks' shares were fitted to one step for all points.
                blocks = tuple(replace(x, gap_share=GAP_SHARE, slack_share=1.0) for x in blocks)
            return DomainStencil(
                shape=shape,
                spacing=spacing,
                blocks=blocks,
                periodic=self.periodic,
                graticule=self.graticule and self.graticule.coarsened(self.shape, shape),
                shortest=self.extremes[0],
            )

        levels = levels if self.is_uniform else 1
        grids = hierarchy(self.shape, self.spacing, False, levels, evenly=evenly)
        return self.kept(
            ("stencils", balance, levels, evenly), lambda: [stencil(*grid) for grid in grids]
        )

    @cached_property
    def aggregates(self) -> tuple[Aggregates, ...]:
        """The coarse graphs of the multigrid solver."""
        return aggregated(self.shape, *self.edges)

    def radii(self, stencil: DomainStencil) -> tuple[Host, ...] | None:
        """The radii of a level's balls, with shape (1, *points) for each block, or None for all 1.

        A radius is the mean cost of the cells around its point, or `WALL`. Those of the mass block
        are relative to the price.
        """
        sphere = stencil.graticule
        if self.is_uniform and not (sphere and sphere.is_polar.any()):
            return None
        cost = 1.0 if self.cost is None else self.cost
        walls = np.zeros(stencil.shape, bool) if self.walls is None else self.walls
        cost, radii = stencil.padded(np, np.where(walls, np.inf, cost)[None]), []
        for first in (block.components[0] for block in stencil.blocks):
            means = tuple(Op.MEAN if op.on_faces else Op.SAME for op in first.ops)
            radius = Component(ops=means, length=1.0).apply(cost)
            if first.axis is None:
                limits = self.limits(first.length) / first.length
                by_cell = limits[self.regions].reshape(self.shape) if len(limits) > 1 else 1.0
                radius = np.where(walls, WALL, by_cell)[None]
            elif sphere is not None and first.ops == (Op.SAME, Op.DIFF):
                radius *= sphere.edge_radii[:, None]
            radii.append(np.minimum(radius, WALL))
        return tuple(radii)

    # Regions

    @cached_property
    def regions(self) -> Host:
        """The number of each cell's region. Walls count with the first. Shape (cells,)."""
        if self.walls is None:
            return np.zeros(math.prod(self.shape), np.intp)
        graph = sparse_graph(self.walls.size, *self.edges[1:])
        _, piece = csgraph().connected_components(graph, directed=False)
        is_open, regions = self.is_open, np.zeros(self.walls.size, np.intp)
        regions[is_open] = np.unique(piece[is_open], return_inverse=True)[1]
        return regions

    @cached_property
    def roots(self) -> Host:
        """The flat index of one open cell of each region. Shape (regions,)."""
        cells = np.flatnonzero(self.is_open)
        return cells[np.unique(self.regions[cells], return_index=True)[1]]

    @property
    def region_count(self) -> int:
        """The number of regions that the walls cut the grid into."""
        return 1 if self.walls is None else len(self.roots)

    def by_region(self, values: Host) -> Host:
        """Sum one item's values over the open cells of each region. Shape (regions,)."""
        return np.bincount(self.regions, values.ravel() * self.is_open, self.region_count)

    def limits(self, price: float) -> Host:
        """As much of the price as affects where mass goes in each region. Shape (regions,)."""
        if self.region_count == 1 or price == math.inf:
            return np.full(self.region_count, price)
        return np.minimum(self.paths.diameters / 2 + LIMIT_MARGIN, price)

    # Distances

    def _mean_cost(self, *cells: Host) -> Host:
        """The mean cost of groups of cells. Each argument has one flat cell of every group."""
        if self.cost is None:
            return np.ones(len(cells[0]))
        return np.mean(self.cost.ravel()[list(cells)], axis=0)

    @cached_property
    def edges(self) -> tuple[Host, ...]:
        """The axis, the two flat ends and the cost of each open edge: four arrays of one length."""
        index = np.arange(len(self.is_open), dtype=np.int32).reshape(self.shape)
        is_open, sphere, by_axis = self.is_open.reshape(self.shape), self.graticule, []
        for axis, wraps in enumerate(self.periodic):
            passable = is_open & np.roll(is_open, -1, axis)
            np.moveaxis(passable, axis, 0)[-1] &= wraps
            tail, head = index[passable], np.roll(index, -1, axis)[passable]
            length: Any = self.spacing[axis]
            if sphere is not None:
                by_row = sphere.operator_cosines * sphere.step if axis else sphere.gaps[1:]
                length = by_row[tail // self.shape[1]] * sphere.radius
            axes = np.full(len(tail), axis, np.int8)
            by_axis.append((axes, tail, head, self._mean_cost(tail, head) * length))
        return tuple(map(np.concatenate, zip(*by_axis, strict=True)))

    def _diagonals(self) -> tuple[Host, Host, Host]:
        """The ends and costs of both diagonals of each square of four open cells."""
        index = np.arange(len(self.is_open)).reshape(self.shape)
        starts = tuple(slice(None if wraps else -1) for wraps in self.periodic)
        shifts = (0, 0), (0, -1), (-1, -1), (-1, 0)
        corners = np.array([np.roll(index, shift, (0, 1))[starts].ravel() for shift in shifts])
        corners = corners[:, self.is_open[corners].all(axis=0)]
        return corners[:2].ravel(), corners[2:].ravel(), np.tile(self._mean_cost(*corners), 2)

    def _ground(self, kind: Callable[..., T], **more: Any) -> T:
        """A `Ground` of some kind on this grid."""
        ball = BALLS[self.metric]
        return kind(
            shape=self.shape, spacing=self.spacing, ball=ball, periodic=self.periodic, **more
        )

    @cached_property
    def paths(self) -> ShortestPaths:
        """The distances along the stencil's edges. None is shorter than the true one."""
        edges = [self.edges[1:]]
        if self.metric == "chebyshev" and self.spacing == (1.0, 1.0):  # Corners are edges here.
            edges.append(self._diagonals())
        graph = sparse_graph(math.prod(self.shape), *map(np.concatenate, zip(*edges, strict=True)))
        graph = graph + graph.T
        far = csgraph().dijkstra(graph, indices=self.roots, min_only=True)
        diameters = np.zeros(self.region_count)
        np.maximum.at(diameters, self.regions, np.where(np.isfinite(far), 2 * far, 0.0))
        return self._ground(ShortestPaths, graph=graph, diameters=diameters)

    @cached_property
    def ground(self) -> Ground:
        """The domain's own distances, or with walls or a cost, those of `paths`."""
        if not self.is_uniform:
            return self.paths
        if self.graticule is None:
            return self._ground(FlatGround)
        return self._ground(GreatCircles, graticule=self.graticule)

    @cached_property
    def forest(self) -> SpanningForest:
        """The spanning forest that repairs a flux within the open cells."""
        return SpanningForest(self._ground(Ground), self.edges, roots=self.roots)
