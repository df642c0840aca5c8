"""Masses at places of their own."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.checks import positive
from beckmann._base.errors import InputError
from beckmann._base.public import public
from beckmann._raster.units import EARTH_RADIUS, unit_name
from beckmann.backend._registry import from_device


@public("beckmann")
@dataclass(frozen=True, eq=False, repr=False)
class Points:
    """Scattered masses, to compare with other points or with a grid that has coordinates.

    `beckmann.distance` is differentiable in coordinates and weights that are PyTorch's tensors.

    Args:
        coordinates: A row for each point, with its x, or x and y, or x, y and z. A table's columns
            of those names may come in any order.
        weights: The mass of each. By default 1.
        unit: That of the coordinates, such as "km". Lengths are converted between inputs.
        radius: That of the sphere that they lie on. `on_sphere` sets it.

    Examples:
        >>> from beckmann import distance
        >>> float(distance(Points([[0, 0]]), Points([[3, 4], [0, 1]], weights=[3, 1])))
        4.0
    """

    coordinates: Any
    weights: Any = None
    _: KW_ONLY
    unit: str = ""
    radius: float | None = None
    tracked: ClassVar[tuple[Any, ...]] = ()
    """The coordinates and the weights as they were given, if either needs a gradient."""

    def __post_init__(self) -> None:
        given = self.coordinates, self.weights
        needed = [getattr(x, "requires_grad", False) for x in given]
        coordinates, weights = (x.detach() if y else x for x, y in zip(given, needed, strict=True))
        places = _numbers("coordinates", coordinates)
        places = places[:, None] if places.ndim == 1 else places
        if places.ndim != 2 or not len(places) or not 1 <= places.shape[1] <= 3:
            raise ValueError(
                f"coordinates has shape {places.shape}; pass one row for each point, with one to "
                "three columns"
            )
        names = [str(name).lower() for name in getattr(self.coordinates, "columns", ())]
        if any(name in ("lat", "latitude") for name in names):
            raise InputError(
                "coordinates has latitudes or longitudes; use `Points.on_sphere|--sphere`"
            )
        if names and set(names) <= set("xyz"):
            places = _numbers("coordinates", places[:, np.argsort(names)])
        weights = _numbers("weights", np.ones(len(places)) if weights is None else weights)
        if weights.shape != (len(places),):
            raise ValueError(
                f"weights has shape {weights.shape}; pass one for each of the {len(places)} points"
            )
        vars(self).update(coordinates=places, weights=weights, unit=unit_name(self.unit))
        if any(needed):
            parts = zip(given, (places, weights), needed, strict=True)
            vars(self).update(tracked=tuple(x if is_live else y for x, y, is_live in parts))
        if self.radius is not None:
            vars(self).update(radius=positive("radius", self.radius, "in km"), unit="degree")
            if places.shape[1] != 2 or np.abs(places[:, 1]).max() > 90:
                raise ValueError(
                    "points on a sphere need a longitude, and a latitude from -90 to 90 degrees; "
                    "check that the two are not swapped"
                )

    @classmethod
    def on_sphere(
        cls, lat: Any, lon: Any, weights: Any = None, *, radius: float = EARTH_RADIUS
    ) -> Self:
        """Points in degrees, whose distances run along great circles: on the Earth, in km.

        Their `coordinates` hold the longitude as x and the latitude as y.
        """
        lat, lon = np.atleast_1d(_numbers("lat", lat), _numbers("lon", lon))
        if lat.ndim != 1 or lat.shape != lon.shape:
            raise ValueError(
                f"lat and lon have shapes {lat.shape} and {lon.shape}; pass one of each per point"
            )
        return cls(np.column_stack([lon, lat]), weights, radius=radius)

    def __repr__(self) -> str:
        count, ndim = self.coordinates.shape
        return f"Points({count} {'on a sphere' if self.radius else f'in {ndim}D'})"


def _numbers(name: str, given: Any) -> Host:
    """A finite copy that cannot change."""
    if getattr(given, "requires_grad", False):
        raise TypeError(f"points on a sphere carry no gradient; pass {name}.detach()")
    try:
        x = np.ma.asarray(from_device(given))
        if x.dtype.kind not in "biufO":
            raise TypeError(f"its dtype is {x.dtype}")
        found = np.asarray(np.ma.filled(x.astype(float), np.nan))
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of real numbers ({error})") from error
    if not np.isfinite(found).all():
        raise ValueError(f"{name} contains NaN, infinity or masked values; leave those points out")
    found.flags.writeable = False
    return found
