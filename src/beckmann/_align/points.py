"""Bringing points, and any grids beside them, into one space as points."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from beckmann._align.coordinates import by_coordinates
from beckmann._align.inputs import has_labels, has_points
from beckmann._base.arrays import Host
from beckmann._base.errors import SphereWarning, warn
from beckmann._grid.input_passes import Summary
from beckmann._problem.domains import Sphere
from beckmann._problem.options import Options
from beckmann._problem.value_checks import check_values
from beckmann._raster.axes import axes_of
from beckmann._raster.points import Points
from beckmann._raster.projection import same_projection
from beckmann._raster.raster import Raster, corner, stated
from beckmann._raster.units import factor


def as_points(
    named: Sequence[tuple[str, Any]],
    options: Options,
    *,
    radius: float | None = None,
    **grid_only: Any,
) -> list[Points]:
    """Each input as checked points, in the unit of the first that has one.

    They lie on a sphere if any does, or the domain is one, or a `radius` is given. The keywords in
    `grid_only` must be None.
    """
    domain = options.domain
    if isinstance(domain, Sphere) and domain.walls is None and domain.cost is None:
        radius, domain = domain.radius, None
    for keyword, value in (
        grid_only | {"domain": domain, "rule": options.rule, "fit": options.fit}
    ).items():
        if value is not None and not (isinstance(value, str) and value == "coords"):
            raise ValueError(
                f"{keyword}= is for grids, and points have their own places; leave it out, or "
                "count the points on a grid first"
            )
    grids = {
        k: _cells(name, x, options) for k, (name, x) in enumerate(named) if not has_points([x])
    }
    frames = [(named[k][0], crs) for k, (_, crs) in grids.items() if crs]
    for name, crs in frames[1:]:
        if not same_projection(frames[0][1], crs):
            raise ValueError(
                f"{frames[0][0]} and {name} are in different projections; reproject one"
            )
    found = [grids[k][0] if k in grids else x for k, (_, x) in enumerate(named)]
    radii = {radius, *(x.radius for x in found)} - {None}
    if len(radii) > 1:
        raise ValueError("the inputs lie on spheres of different radii; give all the same radius=")
    radius = radii.pop() if radii else None
    if radius and options.metric != "euclidean":
        raise ValueError(f"metric={options.metric!r} contradicts a sphere; leave it out")
    unit = "degree" if radius else next((x.unit for x in found if x.unit), "")
    if unit == "degree" and not radius:
        warn(
            "the points are in degrees, and a degree of longitude shrinks towards the poles; "
            "measure along the globe with Points.on_sphere, or project them",
            SphereWarning,
        )
    first, ndim = named[0][0], options.ndim or found[0].coordinates.shape[1]
    for k, ((name, _), x) in enumerate(zip(named, found, strict=True)):
        if x.coordinates.shape[1] != ndim:
            raise ValueError(
                f"{name} has {x.coordinates.shape[1]} coordinates where {ndim} are expected, by "
                f"{'ndim=' if options.ndim else first}; give all inputs the same ones"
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
            found[k] = Points(x.coordinates * scale, x.weights, unit=unit, radius=radius)
    return found


def _cells(name: str, given: Any, options: Options) -> tuple[Points, str | None]:
    """A grid's masses at the centres of their cells, and its projection."""
    unplaced = ValueError(
        f"{name} does not say where its cells are, so it cannot be compared with points; "
        "give it coordinates, or make points of its cells"
    )
    if not has_labels(given):
        raise unplaced
    with warnings.catch_warnings(action="ignore", category=SphereWarning):
        aligned = by_coordinates([(name, given)], replace(options, ndim=None), spacing=None)
    grid, (values,) = aligned.grid, aligned.arrays()
    index = np.nonzero(values) if np.any(values) else ([0],) * values.ndim
    if grid is None or (places := _centres(grid, index)) is None:
        raise unplaced
    if options.domain is not None:
        weights = options.geometry_for(values.shape).weights
        values = values if weights is None else values * weights
    if not np.isfinite(masses := values[index]).all():
        raise ValueError(f"{name} contains NaN or infinity; set such cells to 0, or mask them")
    return Points(places, masses, unit=grid.unit), grid.crs


def _centres(grid: Raster, index: Sequence[Any]) -> Host | None:
    """A row for each cell. Axes that run along x, y and z come in that order."""
    axes, directions = axes_of(grid), stated(grid).directions
    columns = [x.places[i] for x, i in zip(axes, index, strict=True) if x.places is not None]
    if len(columns) == len(axes):
        letters = [x.letter for x in axes]
        order = range(len(axes)) if None in letters else np.argsort(np.array(letters))
        return np.column_stack([columns[k] for k in order])
    if directions is None or (first := corner(grid)) is None:
        return None
    places = first + (np.transpose(index) * grid.spacing) @ np.array(directions)
    return places if stated(grid).world else places[:, : len(axes)]
