"""The public domains: a grid with periodic axes, walls or a cost, and the sphere."""

import hashlib
import math
import secrets
import sys
import weakref
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.checks import positive
from beckmann._base.errors import InputError
from beckmann._base.public import public
from beckmann._grid.domain.terrain import Terrain
from beckmann._problem import domain_checks
from beckmann._problem.axis_labels import (
    AxisLabels,
    check_order,
    is_curved,
    labels_of,
    map_coordinates,
)
from beckmann._raster.projection import sky_projection
from beckmann._raster.raster import Raster
from beckmann._raster.units import EARTH_RADIUS

LIVE: "weakref.WeakValueDictionary[float, Domain]" = weakref.WeakValueDictionary()
"""Every domain by its `token`. A compiled program can carry a number, but no object."""
TOKEN_BITS = 52
"""A token is a whole float, since `torch.compile` compiles anew for each integer in a module."""


class Domain:
    """The base of `Grid` and `Sphere`. A domain never changes, so it keeps what is derived."""

    walls: Host | None
    """Whether each cell is a wall, or None."""
    cost: Host | None
    """The cost per unit length in each cell, or None."""
    derived: dict[Any, Any]
    """Not for users: the geometries that solves on this domain have built."""
    labels: dict[str, tuple[AxisLabels, ...]]
    """Not for users: the axes that `walls` and `cost` came with."""
    tracked: Any
    """Not for users: the tensor that `cost` came as, if that has a derivative. No pickle has it."""
    token: float
    _arguments: dict[str, Any]

    def __init__(self, **arguments: Any) -> None:
        """`walls` and `cost` come as the user gave them, and the other arguments checked."""
        labels = {name: labels_of(arguments[name]) for name in ("walls", "cost")}
        check_order("walls", labels["walls"], "cost", labels["cost"])
        vars(self)["tracked"] = domain_checks.tracked(arguments["cost"])
        arguments["walls"] = domain_checks.walls(arguments["walls"])
        arguments["cost"] = domain_checks.cost(arguments["cost"], arguments["walls"])
        token = float(secrets.randbits(TOKEN_BITS))
        vars(self).update(arguments, _arguments=arguments, labels=labels, derived={}, token=token)
        LIVE[token] = self

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a domain cannot change; make a new one with another {name}")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, Any]:
        plain = {name: tuple(map(tuple, axes)) for name, axes in self.labels.items()}
        return {**self._arguments, "labels": plain}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__init__(**{k: x for k, x in state.items() if k != "labels"})  # type: ignore[misc]
        vars(self)["labels"] = {
            k: tuple(map(AxisLabels._make, x)) for k, x in state["labels"].items()
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Domain) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        shown = (
            f"{name}=<{' x '.join(map(str, x.shape))} array>"
            if isinstance(x, np.ndarray)
            else f"{name}={x!r}"
            for name, x in self._arguments.items()
            if x is not None
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    @cached_property
    def digest(self) -> str:
        """A hash of everything that defines the domain."""
        hashed = hashlib.sha256(repr(self).encode())
        for x in self._arguments.values():
            hashed.update(x.tobytes() if isinstance(x, np.ndarray) else b"")
        return hashed.hexdigest()

    @property
    def wants_gradient(self) -> bool:
        """Not for users: whether autograd follows the cost now."""
        cost = self.tracked
        return cost is not None and cost.requires_grad and sys.modules["torch"].is_grad_enabled()

    def wraps(self, ndim: int) -> tuple[bool, ...]:
        """Say which axes are periodic.

        Args:
            ndim: The number of grid axes.

        Returns:
            A flag for each of them.
        """
        raise NotImplementedError

    def largest_region(self) -> Self:
        """Put walls on every cell that is cut off from this domain's largest region.

        The mass in those cells, such as that of an ocean mask's stray lakes, is then left out.

        Returns:
            A domain of the same kind with one region.
        """
        if self.walls is None:
            return self
        shape, ndim = self.walls.shape, self.walls.ndim
        terrain = Terrain(
            metric="cityblock",
            shape=shape,
            spacing=(1.0,) * ndim,
            periodic=self.wraps(ndim),
            walls=self.walls,
        )
        elsewhere = terrain.regions != terrain.by_region(terrain.is_open).argmax()
        walled = type(self)(**{**self._arguments, "walls": self.walls | elsewhere.reshape(shape)})
        vars(walled).update(labels=self.labels, tracked=self.tracked)
        return walled


@public("beckmann")
class Grid(Domain):
    """A flat grid with periodic axes, walls or a cost of moving, for `solve(..., domain=)`.

    A domain is immutable and pickles. It keeps its coarse graphs, so make it once and reuse it.

    Args:
        periodic: One flag, or one per axis. The last cell is then one spacing from the first.
        walls: Booleans of the grid's shape. These cells hold no mass, whatever the inputs have
            there, and let none through.
        cost: Positive numbers of the grid's shape: the cost per unit length. An edge costs its
            length times the mean of its two cells. On walls any value will do.
            A tensor that requires a gradient gets one from `distance` and the loss.
    """

    periodic: bool | tuple[bool, ...]

    def __init__(
        self, periodic: bool | Sequence[bool] = False, walls: Any = None, cost: Any = None
    ) -> None:
        super().__init__(periodic=domain_checks.flags(periodic), walls=walls, cost=cost)

    def wraps(self, ndim: int) -> tuple[bool, ...]:
        if isinstance(self.periodic, bool):
            return (self.periodic,) * ndim
        if len(self.periodic) != ndim:
            raise InputError(
                "periodic has {count} flags but the grid has {ndim} axes; give one flag or one per "
                "grid axis, and set `ndim` if there is a batch",
                count=len(self.periodic),
                ndim=ndim,
            )
        return self.periodic


@public("beckmann")
class Sphere(Domain):
    """A grid of latitudes (its rows) and longitudes, for `solve(..., domain=)`.

    Distances run along the surface, in the unit of `radius`. Like a `Grid`, it is immutable,
    pickles, and is best reused.

    Args:
        lat: The rows' centres in degrees, rising or falling. They may be uneven, and reach a pole.
        lon: The columns' centres in degrees, evenly rising or falling. If they close the circle,
            they wrap.
        walls: As for a `Grid`.
        cost: As for a `Grid`.
        radius: By default the Earth's, in km.
        density: Whether the values are per unit area, as rainfall is. They are then multiplied by
            the areas of their cells.
    """

    lat: Host
    lon: Host
    radius: float
    density: bool

    def __init__(
        self,
        lat: Any,
        lon: Any,
        *,
        walls: Any = None,
        cost: Any = None,
        radius: float = EARTH_RADIUS,
        density: bool = False,
    ) -> None:
        if not isinstance(density, bool | np.bool_):
            raise TypeError(f"density must be True or False, got {density!r}")
        super().__init__(
            lat=domain_checks.latitudes(lat),
            lon=domain_checks.longitudes(lon),
            walls=walls,
            cost=cost,
            radius=positive("radius", radius, "such as 6371 for km"),
            density=bool(density),
        )
        domain_checks.check_shape(
            self.walls, self.cost, (len(self.lat), len(self.lon)), "lat and lon make"
        )
        for name, axes in self.labels.items():
            check_order(
                name, axes, "lat and lon", [AxisLabels(None, self.lat), AxisLabels(None, self.lon)]
            )

    @classmethod
    def of(
        cls,
        raster: Any,
        *,
        density: bool = False,
        walls: Any = None,
        cost: Any = None,
        radius: float = EARTH_RADIUS,
    ) -> Self:
        """Make the sphere of a map whose coordinates are in degrees.

        Args:
            raster: What `beckmann.read` gives, or a DataArray, which may have other dimensions too.
                Its latitudes must come before its longitudes. If it lists both for each cell, its
                cells will be taken as points.
            density: Whether the values are per unit area.
            walls: Booleans of the map's shape, as for a `Grid`.
            cost: Positive numbers of the map's shape, as for a `Grid`.
            radius: The sphere's radius. By default it is the Earth's, in km.

        Returns:
            The sphere with the map's latitudes and longitudes.
        """
        if isinstance(raster, Raster) and sky_projection(raster.crs) and radius == EARTH_RADIUS:
            raise ValueError(
                f"{raster.path} is an image of the sky, which has no km; leave the domain out, or "
                "pass radius=180 / math.pi for degrees"
            )
        if is_curved(raster) and walls is None and cost is None:  # Any grid gives the radius.
            return cls([-90, 90], [0, 180], radius=radius, density=density)
        return cls(*map_coordinates(raster), walls=walls, cost=cost, radius=radius, density=density)

    def wraps(self, ndim: int) -> tuple[bool, ...]:
        return False, math.isclose(len(self.lon) * domain_checks.longitude_step(self.lon), 360)
