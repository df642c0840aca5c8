"""The labels of the axes of a domain's arrays, kept so that no cell is silently misplaced."""

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.errors import InputError
from beckmann._raster.lattice import ROUNDED
from beckmann._raster.raster import Raster, placement_of
from beckmann._raster.units import unit_name

LON_FIRST = (
    "{name} has its longitudes first, but a Sphere has latitudes along the rows; transpose a "
    "DataArray, or for a Raster compare its values.T on Sphere(*raster.coordinates[::-1])"
)
_ANGLE = re.compile(
    r"(?P<lat>y|lat(itude)?|degrees?_?n(orth)?)|(?P<lon>x|lon(gitude)?|degrees?_?e(ast)?)"
)


class AxisLabels(NamedTuple):
    """The name of an axis and the coordinates of its cells, each None unless it is known."""

    name: Hashable | None
    places: Host | None


Axis = AxisLabels  # The name that released pickles of domains refer to.


def _is_data_array(x: Any) -> bool:
    return hasattr(x, "dims") and hasattr(x, "coords")


def labels_of(x: Any) -> tuple[AxisLabels, ...]:
    """The labels of each axis of a DataArray, a pandas object or a Raster. Arrays have none."""
    if _is_data_array(x):
        return tuple(
            AxisLabels(dim, np.array(x[dim]) if dim in x.coords else None) for dim in x.dims
        )
    if hasattr(x, "axes") and hasattr(x, "iloc"):
        return tuple(AxisLabels(index.name, np.array(index)) for index in x.axes)
    listed = placement_of(x).coordinates if isinstance(x, Raster) else None
    return tuple(AxisLabels(None, places) for places in listed or ())


def is_curved(x: Any) -> bool:
    """Whether a Raster or a DataArray is placed by a latitude and a longitude for each cell."""
    if isinstance(x, Raster):
        return placement_of(x).curved is not None and not placement_of(x).lat_lon
    listed = x.coords.items() if _is_data_array(x) and not _lat_lon(x) else ()
    words = [f"{name} {own.attrs}" for name, own in listed if own.ndim and name not in x.dims]
    return all(
        re.search(angle, str(words).lower()) for angle in ("lat|degrees?_?n", "lon|degrees?_?e")
    )


def map_coordinates(x: Any) -> tuple[Host, Host]:
    """The latitudes of the rows and the longitudes of the columns of a Raster or a DataArray."""
    if isinstance(x, Raster):
        name, angles = x.path, placement_of(x).lat_lon
    elif _is_data_array(x):
        name, angles = "the DataArray", _lat_lon(x)
    else:
        raise TypeError(
            f"Sphere.of needs a Raster or a DataArray, got {type(x).__name__}; pass what "
            "beckmann.read gives, or use Sphere(lat, lon)"
        )
    if angles is None:
        raise ValueError(
            f"{name} has no axes of latitudes and longitudes in degrees; give it such coordinates, "
            "named lat and lon, or use Sphere(lat, lon)"
        )
    lat, lon, lon_first = angles
    if lon_first:
        raise InputError(LON_FIRST, name=name)
    return lat, lon


def _lat_lon(x: Any) -> tuple[Host, Host, bool] | None:
    """A DataArray's latitudes and longitudes, and whether the latter come first, if it has both.

    It may have other dimensions too. Only those named x and y must state their unit.
    """
    angles = {}
    for dim in filter(x.coords.__contains__, x.dims):
        attrs = x[dim].attrs
        unit = unit_name(attrs.get("units", ""))
        for word in (*(attrs.get(key) for key in ("axis", "standard_name", "units")), dim):
            match = _ANGLE.fullmatch(str(word).lower())
            if match and (unit == "degree" or (not unit and match[0] not in ("x", "y"))):
                angles[match.lastgroup] = np.array(x[dim])
                break
    return (angles["lat"], angles["lon"], next(iter(angles)) == "lon") if len(angles) == 2 else None


def check_order(
    name: str, labels: Sequence[AxisLabels], other: str, wanted: Sequence[AxisLabels]
) -> None:
    """Refuse the array `name` if its `labels` say that its cells are not those of `other`.

    `wanted` holds the labels of `other`, of which the last axes count.
    """
    wanted = wanted[-len(labels) :]
    if len(labels) != len(wanted):
        return
    for k, (axis, model) in enumerate(zip(labels, wanted, strict=True)):
        named_alike = axis.name is not None and axis.name == model.name
        if not named_alike and axis.name is not None and axis.name in [x.name for x in wanted]:
            fault = f"its dimensions are {tuple(x.name for x in labels)}"
        elif axis.places is None or model.places is None or _same(axis.places, model.places):
            continue
        elif (named_alike and not _may_be_extended(axis.places, model.places)) or any(
            x.places is not None and _same(axis.places, x.places, any_order=True) for x in wanted
        ):
            fault = f"its axis {k} runs from {axis.places[0]} to {axis.places[-1]}"
        else:
            continue
        raise ValueError(
            f"{name} does not have the cells of {other} in the same order: {fault}; reorder it, "
            "as with transpose and reindex_like, or pass a plain array to pair cells by position"
        )


def _may_be_extended(x: Host, y: Host) -> bool:
    """Whether alignment can have made the coordinates `x` of `y`, by adding or dropping cells."""
    if x.dtype.kind not in "iuf" or y.dtype.kind not in "iuf" or min(len(x), len(y)) < 2:
        return len(x) != len(y)
    return len(x) != len(y) and (x[1] > x[0]) == (y[1] > y[0])


def _same(x: Host, y: Host, *, any_order: bool = False) -> bool:
    """Whether two lists of coordinates agree but for rounding, and for whole turns of longitude."""
    if x.shape != y.shape:
        return False
    if x.dtype.kind not in "iuf" or y.dtype.kind not in "iuf" or len(x) < 2:
        return set(x.tolist()) == set(y.tolist()) if any_order else x.tolist() == y.tolist()
    x, y = x.astype(float), y.astype(float)
    slack = ROUNDED * np.abs(np.diff(y)).min()
    forms = [(x, y)]
    if max(np.ptp(x), np.ptp(y)) < 360:  # Longitudes may be counted from another meridian.
        forms.append(((x + slack) % 360, (y + slack) % 360))
    arranged = np.sort if any_order else np.asarray
    return any(np.allclose(arranged(p), arranged(q), rtol=0, atol=slack) for p, q in forms)
