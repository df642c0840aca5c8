"""The interface between a domain and the solvers, and its version for the plain box."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from beckmann._base.arrays import (
    Array,
    DeviceBackend,
    Field,
    Host,
    Namespace,
    constant,
    cut,
    grid_axes,
    scaled,
    total,
)
from beckmann._grid.balance import BALANCED, Balance
from beckmann._grid.discretizations import BALLS, make_stencil
from beckmann._grid.flat_ground import FlatGround, UnevenLine
from beckmann._grid.ground import Ground
from beckmann._grid.stencil import Op, Stencil
from beckmann._grid.transfer import hierarchy


class GridLevel(Protocol):
    """One level of a solve on its device, with the backend's Poisson solver for it."""

    @property
    def stencil(self) -> Stencil: ...
    @property
    def place(self) -> DeviceBackend: ...
    @property
    def poisson(self) -> Callable[[Array], Array]: ...


class Bending(NamedTuple):
    """How the ground curves under one level of a grid on the sphere."""

    widths: Host
    """The width of each row's cells over the stencil's spacing, with shape (rows,)."""
    taper: Host
    """The share by which that width changes from each row to the next, with shape (rows,)."""
    angle: float
    """The larger of the angles that a cell's two sides span, in radians."""


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """A domain with its metric and its balance, as the solvers see it. This is the plain box.

    Axes of length one are left out, and lengths are in units of about the narrowest cell. Solvers
    reach a domain through this class alone. A new domain subclasses it, and provides:

    - for the inputs and the results: `weights`, `weighted` and `reported`;
    - for the choice of method: `is_graph`, `follows_paths` and `why_no_true_distances`;
    - for plans and the exact method: `ground`, `diameter`, `shortest` and `marginal_bound`;
    - for the iteration: `stencils`, `placed` and `rough_cost`;
    - for the bounds and the flux: `repaired`, `repair_cost`, `nearly_feasible` and `edge_flux`;
    - if it can fall into pieces: `limits`, `regions`, `by_region` and `by_cell`;
    - to end on a coarse level: `in_blocks` and `bending`, or else a `count_blocks` that gives None.
    """

    metric: str
    kind: str
    """The name of the stencil: "centered" or "forward"."""
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    unit: float
    """The user's length of one unit of `spacing`."""
    axes: tuple[int, ...]
    """The user's grid axes that `shape` keeps."""
    balance: Balance = BALANCED
    positions: tuple[float, ...] | None = None
    """The places of the cells of an uneven line, which no iterative method can solve."""
    halves_evenly: bool = False
    """Whether each coarser level halves every axis while it can, whatever the spacing."""
    terrain: Any = None
    """The `Terrain` of a grid that is not the plain box."""

    @property
    def is_box(self) -> bool:
        """Whether this is the plain box, with evenly spaced cells."""
        return not (self.terrain or self.positions)

    @cached_property
    def balanced(self) -> "Geometry":
        """The same geometry for a problem in which all mass moves."""
        return self if self.balance == BALANCED else replace(self, balance=BALANCED)

    @property
    def periodic(self) -> tuple[bool, ...]:
        """Whether each axis wraps round."""
        return self.stencil.periodic

    @property
    def walls(self) -> Host | None:
        """Whether each cell holds no mass and lets none through, if any is so. Shape (*grid)."""
        return None

    @property
    def weights(self) -> Host | None:
        """What turns each cell of an input into mass, unless that is 1. Shape (*grid)."""
        return None

    def weighted(self, x: Array, place: DeviceBackend) -> Array:
        """Turn an input of shape (batch, *grid) into mass. Even a NaN on a wall becomes zero."""
        return x

    def simplified(self, rho: Array, place: DeviceBackend) -> "Geometry":
        """A geometry with the same distances for the densities `rho`, but fewer iterations."""
        return self

    # Distances

    @cached_property
    def is_graph(self) -> bool:
        """Whether every constraint ties two cells by their distance: the grid adds no error."""
        diagonals = (self.metric, self.kind, self.spacing) == ("chebyshev", "centered", (1.0, 1.0))
        return self.stencil.separable or diagonals

    @property
    def follows_paths(self) -> bool:
        """Whether distances need a search for shortest paths, so that the potential may jump."""
        return False

    @property
    def shortest(self) -> float:
        """A lower bound on the cost of moving a unit of mass to another cell."""
        return 1.0

    @property
    def contrast(self) -> float:
        """The cost of the dearest open cell over that of the cheapest."""
        return 1.0

    @property
    def forbids_transport(self) -> bool:
        """Whether the price is so low that nothing moves."""
        return self.balance.limit <= self.shortest / (2 if self.is_graph else 2 * len(self.shape))

    @cached_property
    def ground(self) -> Ground:
        """The true distances between the cells."""
        shape, spacing, ball = self.shape, self.spacing, BALLS[self.metric]
        if self.positions:
            return UnevenLine(shape=shape, spacing=spacing, ball=ball, positions=self.positions)
        return FlatGround(shape=shape, spacing=spacing, ball=ball)

    @property
    def why_no_true_distances(self) -> str:
        """Where `ground` is not exact, the reason and a remedy, to end a message. Else empty."""
        return ""

    @cached_property
    def span(self) -> float:
        """The sum of the grid's sides. But for walls, no two cells are further apart."""
        if self.positions:
            return self.ground.diameter
        return sum((n - 1) * h for n, h in zip(self.shape, self.spacing, strict=True))

    @property
    def diameter(self) -> float:
        """A bound on the distance between two cells of a region, both true and on the stencil."""
        return self.span

    @property
    def line_lengths(self) -> Host:
        """The cost of the edge after each cell of a line, or 0 if it is closed. Shape (cells,)."""
        return np.append(
            np.diff(self.positions) if self.positions else np.ones(self.cells - 1), 0.0
        )

    def marginal_bound(self, cells: Host, masses: Host) -> float:
        """A lower bound on the cost of moving all of some signed `masses` at the flat `cells`.

        It is the largest distance between their marginals along an axis.
        """
        axes = zip(self.ground.points(cells), self.spacing, strict=True)
        return float(
            max(np.abs(np.bincount(index, masses).cumsum()).sum() * h for index, h in axes)
        )

    def rough_cost(self, xp: Namespace, stencil: Stencil, density: Array) -> Array:
        """A quick, low estimate of the cost of `density` on one of `stencils`. Shape (batch,).

        It is the cost of the marginals along each axis.
        """
        axes, moving = grid_axes(density), 0.0
        for axis, h, wraps in zip(axes, stencil.spacing, self.periodic, strict=True):
            marginal = xp.sum(density, axis=tuple(k for k in axes if k != axis))
            passing = xp.cumulative_sum(marginal, axis=1)
            moving += total(xp, xp.abs(BALANCED.anchor(xp, passing) if wraps else passing)) * h
        return stencil.balance.settle(xp, moving=moving, net=0 * moving, density=density)

    # Regions

    @property
    def limits(self) -> Host:
        """The bound on the potential in each region. Shape (regions,)."""
        return np.array([self.balance.limit])

    @cached_property
    def net_prices(self) -> Host:
        """The user's price of net mass less the solvers', in the user's unit. Shape (regions,)."""
        balance, limits, unit = self.balance, self.limits, self.unit
        return balance.excess_prices(limits, unit=unit) - balance.surplus_prices(limits) * unit

    def regions(self, cells: Host) -> Iterator[tuple[Any, Balance]]:
        """Yield each region with some of the flat `cells`: an index of those, and its balance."""
        yield slice(None), self.balance

    def by_region(self, values: Host) -> Host:
        """Sum `values`, of shape (batch, *grid), over each region. Shape (batch, regions)."""
        return values.reshape(len(values), 1, -1).sum(axis=2)

    def by_cell(self, values: Host) -> Host:
        """Give each cell its region's value, from shape (batch, regions) to (batch, *grid).

        The result may have axes of length one, which broadcast.
        """
        return values.reshape(-1, *[1] * len(self.shape))

    def reported(self, xp: Namespace, potential: Array, nets: Host) -> Array:
        """A solver's potential as the user gets it. `nets` has shape (batch, regions)."""
        return self._shifted(xp, self.balance.anchor(xp, potential), nets)

    def _shifted(self, xp: Namespace, potential: Array, nets: Host) -> Array:
        """The potential in the user's unit, with each region at the level that its net sets."""
        potential = potential * self.unit
        if not self.net_prices.any():
            return potential
        return potential + constant(xp, self.by_cell(np.sign(nets) * self.net_prices), potential)

    # Blocks of cells

    def count_blocks(self, side: int) -> tuple[int, ...] | None:
        """How many blocks of `side` cells cover each axis, or None if such blocks cannot be used.

        The last block may reach beyond a box, since empty cells change no distance there.
        """
        return tuple(-(-n // side) for n in self.shape)

    def in_blocks(self, side: int, shape: tuple[int, ...]) -> "Geometry":
        """The same ground on a grid of this `shape`, whose cells are blocks of `side` cells."""
        return replace(self, shape=shape, unit=self.unit * side, halves_evenly=True)

    def bending(self, stencil: Stencil) -> Bending | None:
        """How the ground curves under one of `stencils`, or None if it is flat."""
        return None

    # Levels

    @property
    def nodes(self) -> bool:
        """Whether an odd axis keeps every other node on the next level, as the paper's does."""
        return self.kind == "forward"

    @cached_property
    def stencil(self) -> Stencil:
        """The finest grid's stencil, without radii."""
        return self.stencils(1)[0]

    def stencils(self, levels: int | None) -> Sequence[Stencil]:
        """The stencil of each level, finest first. None leaves their number to the grid's size."""
        grids = hierarchy(self.shape, self.spacing, self.nodes, levels, evenly=self.halves_evenly)
        return [make_stencil(self.kind, self.metric, *grid, self.balance) for grid in grids]

    def placed(self, stencil: Stencil, *, place: DeviceBackend, dtype: Any) -> Stencil:
        """One of `stencils` with its radii, if it has any, on a device and in `dtype`."""
        return stencil

    # Repairs, on the finest level

    def repaired(self, level: GridLevel, z: Field, step: Host, density: Array) -> Field:
        """The flux of the iterate `z`, changed to carry `density` but for a small residual.

        `step` is the iteration's step size, with shape (batch,).
        """
        xp, stencil = level.place.backend.xp, level.stencil
        z = tuple(xp.astype(x, density.dtype, copy=False) for x in z)
        flux = tuple(scaled(xp, x, step) for x in stencil.shrink(xp, z))
        return self._carrying(level, flux, density)

    def _carrying(self, level: GridLevel, flux: Field, density: Array) -> Field:
        """A flux near `flux` that carries `density`, but for a small residual."""
        return level.stencil.carrying(level.place.backend.xp, flux, density, poisson=level.poisson)

    def repair_cost(self, level: GridLevel, residual: Array) -> Host:
        """An upper bound on the cost of what a repaired flux leaves. Shape (batch,)."""
        backend = level.place.backend
        return backend.fetch(self.stencil.routing_cost(backend.xp, residual))

    def edge_flux(
        self, level: GridLevel, z: Field, step: Host, density: Array, nets: Host
    ) -> list[Array]:
        """The flux of an iterate as the mass that crosses from each cell to the next.

        There is an array of shape (batch, *grid) for each axis, and together they carry `density`.
        `nets` holds its net masses, with shape (batch, regions).
        """
        backend, stencil, balance = level.place.backend, self.stencil, self.balance
        xp = backend.xp
        crossings = stencil.crossings(xp, stencil.shrink(xp, z))
        if None in crossings:
            _, destroyed = crossings[None]
            density, balance = balance.without_net_mass(xp, density, destroyed, net=nets[:, 0])
        # The corners' share now lies on the edges, so the edges' own stencil makes the repair.
        edges = make_stencil(self.kind, "cityblock", self.shape, self.spacing, balance)
        flux = tuple(
            scaled(
                xp,
                xp.astype(crossings.pop(part.axis)[1], density.dtype, copy=False),
                step / (block.weight * part.factor),
            )
            for block, part in edges.parts
        )
        flux = edges.carrying(xp, flux, density, poisson=backend.poisson(edges, density))
        return [
            cut(x, part.axis + 1, int(part.ops[part.axis] is Op.DIFF), None) * -part.factor
            for x, (_, part) in zip(flux, edges.parts, strict=True)
            if part.axis is not None
        ]

    def nearly_feasible(
        self, level: GridLevel, potential: Array, *, smooth: Callable[[Array], Array]
    ) -> Array:
        """A potential near the given one, of shape (batch, *grid), with its steep spots removed.

        On a graph it is the mean of the nearest feasible potentials below and above. Elsewhere
        `smooth` flattens it.
        """
        if not self.is_graph:
            return smooth(potential)
        backend, axes = level.place.backend, range(len(self.shape))
        moves = [(tuple(int(j == k) for j in axes), h) for k, h in enumerate(self.spacing)]
        moves += [] if self.stencil.separable else [((1, 1), 1.0), ((1, -1), 1.0)]
        below, above = (backend.envelope(x, moves) for x in (potential, -potential))
        return self.balance.confine(backend.xp, (below - above) * 0.5)

    # The user's grid

    @cached_property
    def cells(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    def unsqueeze(self, shape: tuple[int, ...], ndim: int) -> tuple[int, ...]:
        """Put the axes of length one back into the shape of a level."""
        kept = dict(zip(self.axes, shape, strict=True))
        return tuple(kept.get(k, 1) for k in range(ndim))
