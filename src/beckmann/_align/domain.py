"""A domain from the inputs' own coordinates and no-data, and from rasters of walls and cost."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from beckmann._align.inputs import Input
from beckmann._align.plan import Alignment
from beckmann._base.arrays import Host
from beckmann._grid.domain.sphere import Graticule
from beckmann._problem import domain_checks
from beckmann._problem.axis_labels import LON_FIRST, Labels, check_order, labels_of
from beckmann._problem.domains import Domain, Grid, Sphere
from beckmann._raster.axes import lat_lon
from beckmann._raster.lattice import ROUNDED
from beckmann._raster.raster import Raster

NODATA = "nodata"
"""What the walls are called that the inputs' no-data makes."""


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """A domain that the command's flags ask for. It can only be made on the common grid."""

    maps: Mapping[str, Raster]
    """Any of "walls" and "cost". They are aligned with the inputs."""
    nodata_is_wall: bool
    periodic: Callable[[Raster, int], tuple[bool, ...]]
    """From the common grid and `ndim`, whether each axis wraps."""
    sphere: bool
    density: bool


def make_domain(
    recipe: Recipe, found: Alignment, ndim: int, inputs: list[Input]
) -> tuple[Domain, list[Input]]:
    """The domain, and the inputs as it takes them: on a sphere, with their latitudes first.

    The recipe's maps are the last rasters of the alignment.
    """
    grid = found.grid
    maps = {
        part: Input(name=raster.path, given=raster, moves=(found.moves[k],))
        for k, (part, raster) in enumerate(recipe.maps.items(), -len(recipe.maps))
    }
    shape, walls, cost = grid.values.shape[-ndim:], None, None
    if recipe.nodata_is_wall:
        walls = np.zeros(shape, bool)
        for x in inputs:
            walls |= ~x.known().reshape(-1, *shape).all(axis=0)
        _check_open(walls, NODATA, "each is no-data in some input, or outside it")
    elif own := maps.get("walls"):
        _check_cover("walls", own.name, own.covered())
        walls = (~own.known() | (own.values() != 0)).reshape(shape)
        remedy = "it should be 0 where mass can go, and 0 should not be its no-data value"
        _check_open(walls, own.name, remedy)
    if own := maps.get("cost"):
        _check_cover("cost", own.name, own.covered() | (False if walls is None else walls))
        try:
            cost = np.where(own.known(), own.values(), np.nan).reshape(shape)
            cost = domain_checks.cost(cost, walls)
        except ValueError as error:
            raise ValueError(f"--cost {own.name}: {error}") from error
    if not recipe.sphere:
        return Grid(periodic=recipe.periodic(grid, ndim), walls=walls, cost=cost), inputs
    lat, lon, lon_first = check_map(grid)
    if lon_first:
        walls, cost = (None if x is None else x.T for x in (walls, cost))
        inputs = [x.then(np.transpose) for x in inputs]
    try:
        return Sphere(lat, lon, walls=walls, cost=cost, density=recipe.density), inputs
    except ValueError as error:
        raise ValueError(f"--sphere cannot use {grid.path}: {error}") from error


def check_map(raster: Raster) -> tuple[Host, Host, bool]:
    """`lat_lon`, of a raster that must have them."""
    if found := lat_lon(raster):
        return found
    raise ValueError(
        f"--sphere needs maps with latitudes and longitudes in degrees, and {raster.path} is "
        "none; give it such coordinates, as NetCDF or GeoTIFF does, or leave --sphere out"
    )


def _check_open(walls: Host, name: str, remedy: str) -> None:
    if walls.all():
        raise ValueError(f"--walls {name} leaves no open cell; {remedy}")


def _check_cover(part: str, name: str, covered: Host) -> None:
    if not covered.all():
        raise ValueError(
            f"--{part} {name} does not cover {(~covered).sum()} of the {covered.size} cells of "
            "the files' common grid; extend it, or crop the others to it"
        )


def share_on(cells: Host, values: Host, domain: Domain) -> float:
    """How much of an input's mass lies on these cells, from 0 to 1."""
    mass = np.abs(np.nan_to_num(values.astype(float), posinf=0, neginf=0))
    mass /= mass.max() or 1.0
    if isinstance(domain, Sphere) and domain.density:
        rows = tuple(np.radians(domain.lat).tolist())
        mass *= Graticule(latitudes=rows, step=1.0, radius=1.0).areas[:, None]
    return float(mass.sum(where=cells) / (mass.sum() or 1.0))


def check_labels(inputs: Sequence[Input], domain: Domain) -> None:
    """The first input with labels sets the order of the cells, which the domain must share."""
    name, axes = next(((x.name, own) for x in inputs if (own := labels_of(x.given))), ("", ()))
    for part, own in domain.labels.items():
        check_order(part, own, name, axes)
    if isinstance(domain, Sphere):
        places = [Labels(None, domain.lat), Labels(None, domain.lon)]
        check_order(name, axes[-2:], "the sphere's lat and lon", places)


def check_places(grid: Raster, sphere: Sphere) -> None:
    """Refuse a sphere whose rows or columns are not where the inputs say that theirs are."""
    if grid.unit != "degree":
        return
    for name, theirs, own in zip(
        ("lon", "lat"), grid.coordinates[::-1], (sphere.lon, sphere.lat), strict=False
    ):
        if theirs is not None and len(theirs) == len(own):
            apart = np.abs((theirs - own + 180) % 360 - 180).max()
            if apart > ROUNDED * np.abs(np.diff(own)).min():
                raise ValueError(
                    f"the sphere's {name} runs from {own[0]:g} to {own[-1]:g}, but that axis of "
                    f"{grid.path} from {theirs[0]:g} to {theirs[-1]:g}; make the Sphere from the "
                    "first input's coordinates, with latitudes along the rows"
                )
    if (found := lat_lon(grid)) and found[2]:  # The two may hold the same numbers.
        raise ValueError(f"{grid.path} {LON_FIRST}")
