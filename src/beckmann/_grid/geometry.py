"""The grid as the solvers see it: without axes of length one, in units of its narrowest cell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.balance import CONSERVED, Balance
from beckmann._grid.discretizations import BALLS, make_stencil
from beckmann._grid.domain.terrain import Terrain
from beckmann._grid.envelope import Move
from beckmann._grid.ground import Ground, UnevenLine
from beckmann._grid.stencil import Stencil
from beckmann._grid.transfer import even_hierarchy, hierarchy


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """A grid and a ground metric."""

    metric: str
    kind: str
    """The name of the stencil."""
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    unit: float
    """The user's length of one unit of `spacing`."""
    axes: tuple[int, ...]
    """The user's grid axes that `shape` keeps."""
    balance: Balance = CONSERVED
    positions: tuple[float, ...] | None = None
    """Those of the cells of an uneven line, which has no stencil and so no grid method."""
    terrain: Terrain | None = None
    """None for the empty flat box."""
    halves_evenly: bool = False
    """Whether each coarser level halves every axis, whatever the spacing."""

    @property
    def is_graph(self) -> bool:
        """Whether every constraint ties two cells by their distance: the grid adds no error."""
        diagonals = (self.metric, self.kind, self.spacing) == ("chebyshev", "centered", (1.0, 1.0))
        flat = self.terrain is None or self.terrain.graticule is None
        return flat and (self.stencil.separable or diagonals)

    @property
    def graph_moves(self) -> list[Move]:
        """Where `is_graph`, the graph whose edges are all of the stencil's constraints."""
        axes = range(len(self.shape))
        moves = [(tuple(int(j == k) for j in axes), h) for k, h in enumerate(self.spacing)]
        return moves if self.stencil.separable else [*moves, ((1, 1), 1.0), ((1, -1), 1.0)]

    @property
    def nodes(self) -> bool:
        """Whether odd axes are node-nested in the next coarser level, as on the paper's stencil."""
        return self.kind == "forward"

    @property
    def forbids_transport(self) -> bool:
        """Whether the price is so low that nothing moves."""
        shortest = 1.0
        if self.terrain is not None:
            shortest = 0.0 if self.terrain.graticule else min(self.terrain.extremes[0], 1.0)
        return self.balance.limit <= shortest / (2 if self.is_graph else 2 * len(self.shape))

    @cached_property
    def stencil(self) -> Stencil:
        """The finest grid's stencil, without radii."""
        return self.stencils(1)[0]

    @cached_property
    def ground(self) -> Ground:
        """The true distances between the cells."""
        if self.terrain is not None:
            return self.terrain.ground
        shape, spacing, ball = self.shape, self.spacing, BALLS[self.metric]
        if self.positions:
            return UnevenLine(shape=shape, spacing=spacing, ball=ball, positions=self.positions)
        return Ground(shape=shape, spacing=spacing, ball=ball)

    def stencils(self, levels: int | None) -> Sequence[Stencil]:
        """The stencil of each level, finest first."""
        if self.terrain is not None:
            return self.terrain.stencils(self.balance, levels)
        grids = hierarchy(self.shape, self.spacing, self.nodes, levels)
        if self.halves_evenly:
            grids = even_hierarchy(self.shape, self.spacing)[:levels]
        return [make_stencil(self.kind, self.metric, *grid, self.balance) for grid in grids]

    @cached_property
    def span(self) -> float:
        """The sum of the grid's sides: but for walls, no two cells are further apart."""
        if self.positions:
            return self.ground.diameter
        sides = sum((n - 1) * h for n, h in zip(self.shape, self.spacing, strict=True))
        return sides if self.terrain is None else sides * self.terrain.extremes[1]

    @property
    def diameter(self) -> float:
        """No two cells of one region are further apart, truly or on the stencil."""
        return self.span if self.walls is None else self.ground.diameter

    @property
    def walls(self) -> Host | None:
        """The cells that hold no mass and let none through, if there are any."""
        return None if self.terrain is None else self.terrain.walls

    @property
    def surcharges(self) -> Host:
        """Per region, the part of the price that its net mass alone pays, in the user's unit."""
        balance = self.balance
        if self.terrain is None or not balance.prices:
            return np.array([balance.surcharge])
        return balance.surcharge + (balance.limit - self.terrain.limits(balance.limit)) * self.unit

    @property
    def cells(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    def unsqueeze(self, shape: tuple[int, ...], ndim: int) -> tuple[int, ...]:
        """Put the axes of length one back into the shape of a level."""
        kept = dict(zip(self.axes, shape, strict=True))
        return tuple(kept.get(k, 1) for k in range(ndim))
