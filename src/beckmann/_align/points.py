"""Bringing points, and any grids beside them, into one space as points."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from beckmann._align.inputs import Aligned, Input, has_labels
from beckmann._base.arrays import Host
from beckmann._base.errors import InputError, SphereWarning, notify, warn
from beckmann._base.messages import Message, option_named
from beckmann._grid.input_passes import Summary
from beckmann._problem.domains import Sphere
from beckmann._problem.options import Options
from beckmann._problem.value_checks import check_values
from beckmann._raster.placement import Placement
from beckmann._raster.points import Points
from beckmann._raster.projection import same_projection
from beckmann._raster.units import factor

SAME_DEGREES = 1e-4
"""Two latitudes or longitudes are the same if they differ by less: some roundings of float32."""


def lie_as_points(grids: Sequence[Placement], *, on_sphere: bool, spacing_given: bool) -> bool:
    """Whether to take the cells of grids as points, by the latitude and longitude of each.

    That is so if those alone place a grid, and the inputs differ in them or go `on_sphere`.
    """
    curved = [x for x in grids if x.curved is not None and not x.lat_lon]
    if not curved or on_sphere:
        return bool(curved)
    first, *others = [x for x in grids if x.curved is not None or x.lat_lon]
    if all(x.unit not in ("", "pixel") for x in curved):  # The projection's own axes place them.
        return False
    other = next((x for x in others if not _same_cells(first, x)), None)
    if other is None:
        notify(
            "{name} lists a latitude and a longitude for each cell, but is measured in cells; for "
            "km, pass `domain=Sphere.of(it)|--sphere`",
            name=first.path,
        )
    elif spacing_given:
        warn(
            "{first} and {other} differ in their latitudes and longitudes; since the spacing is "
            "given, that is ignored and they are compared cell by cell",
            UserWarning,
            first=first.path,
            other=other.path,
        )
    return other is not None and not spacing_given


def _same_cells(first: Placement, other: Placement) -> bool:
    if first.curved is None or other.curved is None:
        return False
    is_turned = first.names and other.names == first.names[::-1]
    cells = other.curved.transpose(0, *range(other.ndim, 0, -1)) if is_turned else other.curved
    if cells.shape != first.curved.shape:
        return False
    return not (np.abs((cells - first.curved + 180) % 360 - 180) > SAME_DEGREES).any()


def as_points(
    inputs: Sequence[Input], options: Options, *, radius: float | None, **grid_only: Any
) -> Aligned:
    """Each input as checked points, in the unit of the first that has one.

    They lie on a sphere if any does, or the domain is one, or a `radius` is given. The keywords in
    `grid_only` must be None.
    """
    domain = options.domain
    if isinstance(domain, Sphere) and domain.walls is None and domain.cost is None:
        radius, domain = domain.radius, None
    grid_only |= {"domain": domain, "rule": options.rule, "fit": options.fit}
    for name in (name for name, value in grid_only.items() if value is not None):
        raise InputError(
            "{option} is for grids, and these inputs are points with their own places; leave it "
            "out, or count the points on a grid first",
            option=option_named(name, "="),
        )
    grids = [x.placement(None) for x in inputs if not isinstance(x.given, Points)]
    projected = [x for x in grids if x.crs and x.curved is None]
    for other in projected[1:]:
        if not same_projection(str(projected[0].crs), str(other.crs)):
            raise ValueError(
                f"{projected[0].path} and {other.path} are in different projections; reproject one"
            )
    in_degrees = bool(radius) or any(getattr(x.given, "unit", "") == "degree" for x in inputs)
    found = [_points_of(x, options, in_degrees=in_degrees) for x in inputs]
    radii = {radius, *(x.radius for x in found)} - {None}
    if len(radii) > 1:
        raise ValueError("the inputs lie on spheres of different radii; give all the same radius=")
    radius = radii.pop() if radii else None
    if radius and options.metric != "euclidean":
        raise InputError("`metric={got!r}` contradicts a sphere; leave it out", got=options.metric)
    unit = "degree" if radius else next((x.unit for x in found if x.unit), "")
    if unit == "degree" and not radius:
        warn(
            "the points are latitudes and longitudes in degrees, and a degree of longitude shrinks "
            "towards the poles; measure along the globe with `Points.on_sphere or a Sphere as the "
            "domain|--sphere`, or project them",
            SphereWarning,
        )
    ndim, aligned = options.ndim or found[0].coordinates.shape[1], []
    for name, x in zip((x.name for x in inputs), found, strict=True):
        if x.coordinates.shape[1] != ndim:
            raise InputError(
                "{name} has {count} coordinates where {ndim} are expected, by {whom}; give all "
                "inputs the same ones",
                name=name,
                count=x.coordinates.shape[1],
                ndim=ndim,
                whom=Message("`ndim=`") if options.ndim else inputs[0].name,
            )
        scale = factor(x.unit, unit) if x.unit or not radius else None
        if scale is None:
            raise ValueError(
                f"{name} is in {x.unit or 'no known unit'}, where {unit}s are expected; give all "
                "inputs lengths, or all latitudes and longitudes"
            )
        summary = Summary(*(f(x.weights, keepdims=True) for f in (np.min, np.max, np.sum)))
        check_values(summary, name, options.signed)
        if (x.unit, x.radius) != (unit, radius):
            x = Points(x.coordinates * scale, x.weights, unit=unit, radius=radius)
        aligned.append(Input(name=name, given=x))
    return Aligned(inputs=aligned, options=replace(options, domain=None))  # It is theirs now.


def _points_of(x: Input, options: Options, *, in_degrees: bool) -> Points:
    """Points as they are, or a grid's masses at the centres of their cells."""
    if isinstance(x.given, Points):
        return x.given
    grid, values = x.placement(None), x.values()
    index = np.nonzero(values) if np.any(values) else ([0],) * values.ndim
    density = isinstance(options.domain, Sphere) and options.domain.density
    places: Host | None
    if grid.curved is not None and (in_degrees or grid.unit in ("", "pixel")):
        if grid.ndim > 2 or density:
            raise InputError(
                "{name} lists a latitude and a longitude for each cell, so its cells count as "
                "points, which have neither layers nor areas; pick one layer with `select=`, and "
                "give the mass of each cell",
                name=x.name,
            )
        places, unit = grid.curved[:, *index].T, "degree"
    else:
        places, unit = _centres(grid, index) if has_labels(x.given) else None, grid.unit
    if places is None:
        raise ValueError(
            f"{x.name} does not say where its cells are, so it cannot be compared with points; "
            "give it coordinates, or make points of its cells"
        )
    if density:
        values = values * options.geometry_for(values.shape).weights
    if not np.isfinite(masses := values[index]).all() or not np.isfinite(places).all():
        raise ValueError(f"{x.name} contains NaN or infinity; set such cells to 0, or mask them")
    return Points(places, masses, unit=unit)


def _centres(grid: Placement, index: Sequence[Any]) -> Host | None:
    """A row for each cell. Axes that run along x, y and z come in that order."""
    axes, letters = grid.axes(), grid.letters
    columns = [x.places[i] for x, i in zip(axes, index, strict=True) if x.places is not None]
    if len(columns) == len(axes):
        order = range(len(axes)) if None in letters else np.argsort(np.array(letters))
        return np.column_stack([columns[k] for k in order])
    if (first := grid.corner) is None:
        return None
    places = first + (np.transpose(index) * grid.spacing) @ np.array(grid.directions)
    return places if grid.world else places[:, : len(axes)]
