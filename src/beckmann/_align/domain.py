"""A domain from the inputs' own coordinates and no-data, and from rasters of walls and cost."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from beckmann._align.inputs import Input
from beckmann._align.move import Move
from beckmann._base.arrays import Host
from beckmann._base.errors import InputError
from beckmann._grid.domain.sphere import Graticule
from beckmann._problem import domain_checks
from beckmann._problem.axis_labels import LON_FIRST, AxisLabels, check_order, labels_of
from beckmann._problem.domains import Domain, Grid, Sphere
from beckmann._raster.lattice import ROUNDED
from beckmann._raster.placement import Placement
from beckmann._raster.projection import sky_projection
from beckmann._raster.raster import Raster

NODATA = "nodata"
"""What the walls are called that the inputs' no-data makes."""


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """A domain that the command's flags ask for. It can only be made on the common grid."""

    maps: Mapping[str, Raster]
    """Any of "walls" and "cost". They are aligned with the inputs."""
    nodata_is_wall: bool
    periodic: Callable[[Placement, int], tuple[bool, ...]]
    """From the common grid and `ndim`, whether each axis wraps."""
    sphere: bool
    density: bool
    radius: float


def make_domain(
    recipe: Recipe, grid: Placement, ndim: int, inputs: list[Input], resampled: Sequence[Move]
) -> tuple[Domain, list[Input]]:
    """The domain, and the inputs as it takes them: on a sphere, with their latitudes first.

    The recipe's maps come last among `inputs`, and are not returned.
    """
    count = len(inputs) - len(recipe.maps)
    inputs, maps = inputs[:count], dict(zip(recipe.maps, inputs[count:], strict=True))
    for part, x in maps.items():
        if x.moves[-1] in resampled:
            raise ValueError(
                f"--{part} {x.name} is not on the lattice of the coarsest file, and "
                "sharing it by overlap could open or close paths; resample it to that lattice"
            )
    if recipe.nodata_is_wall and resampled:
        raise ValueError(
            f"--walls {NODATA} needs files on one lattice, which {resampled[0].path} is off; "
            "resample it, or give --walls a file on the lattice of the coarsest"
        )
    shape, walls, cost = grid.shape[-ndim:], None, None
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
            raise InputError("--cost {name}: {why}", name=own.name, why=error) from error
    if not recipe.sphere:
        return Grid(periodic=recipe.periodic(grid, ndim), walls=walls, cost=cost), inputs
    lat, lon, lon_first = check_map(grid)
    if lon_first:
        walls, cost = (None if x is None else x.T for x in (walls, cost))
        inputs = [x.then(np.transpose) for x in inputs]
    try:
        ground = {"walls": walls, "cost": cost}
        return Sphere(lat, lon, **ground, radius=recipe.radius, density=recipe.density), inputs
    except ValueError as error:
        raise ValueError(f"--sphere cannot use {grid.path}: {error}") from error


def check_map(grid: Placement) -> tuple[Host, Host, bool]:
    """`lat_lon`, of a grid that must have them."""
    if sky_projection(grid.crs) not in (None, "CAR"):
        raise ValueError(
            f"--sphere needs latitudes and longitudes, and {grid.path} is a flat image of the "
            "sky; leave --sphere out, to measure in degrees across it"
        )
    if found := grid.lat_lon:
        return found
    raise ValueError(
        f"--sphere needs maps with latitudes and longitudes in degrees, and {grid.path} is "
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
        places = [AxisLabels(None, domain.lat), AxisLabels(None, domain.lon)]
        check_order(name, axes[-2:], "the sphere's lat and lon", places)


def on_common_grid(
    domain: Domain, grid: Placement, grids: Sequence[Placement], resampled: Sequence[Move]
) -> Domain:
    """The user's domain, checked. The bare sphere of an input follows it to a coarser lattice."""
    ground = domain.cost if domain.walls is None else domain.walls
    for move in resampled if ground is not None else ():
        assert ground is not None
        shapes = grid.shape[-ground.ndim :], tuple(map(len, move.indices[-ground.ndim :]))
        if ground.shape != shapes[0] or ground.shape == shapes[1]:
            raise ValueError(
                f"{move.path} goes on another lattice, where the domain's walls and cost cannot "
                "follow; resample the inputs, the walls and the cost to one grid"
            )
    if not isinstance(domain, Sphere):
        return domain
    if resampled:
        found = grid.lat_lon
        if found is None or found[2]:
            raise InputError(
                "{path} goes on another lattice, which on a `Sphere|sphere` needs coordinates in "
                "degrees; name them lat and lon, in that order",
                path=resampled[0].path,
            )
        for own in filter(None, (x.lat_lon for x in grids)) if ground is None else ():
            if all(map(_same_angles, own[:2], (domain.lat, domain.lon))):
                return Sphere(*found[:2], radius=domain.radius, density=domain.density)
    _check_places(grid, domain)
    return domain


def check_periods(
    domain: Domain | None, grid: Placement, ndim: int, resampled: Sequence[Move]
) -> None:
    """Refuse a periodic axis that grew to hold another lattice: its period would be neither's."""
    for j, wraps in enumerate(domain.wraps(ndim) if isinstance(domain, Grid) else (), -ndim):
        for move in resampled if wraps else ():
            if (own := move.shares[j]) and abs(own.extent - grid.shape[j]) > ROUNDED:
                raise ValueError(
                    f"{move.path} is on another lattice and does not cover the same range of "
                    f"the periodic axis {j + ndim}; resample one input onto the other's grid"
                )


def _same_angles(theirs: Host, own: Host) -> bool:
    slack = ROUNDED * np.abs(np.diff(own)).min()
    return len(theirs) == len(own) and np.abs((theirs - own + 180) % 360 - 180).max() <= slack


def _check_places(grid: Placement, sphere: Sphere) -> None:
    """Refuse a sphere whose rows or columns are not where the inputs say that theirs are."""
    if grid.unit != "degree":
        return
    for name, theirs, own in zip(
        ("lon", "lat"),
        map(grid.centres, range(grid.ndim)[::-1]),
        (sphere.lon, sphere.lat),
        strict=False,
    ):
        if theirs is not None and len(theirs) == len(own) and not _same_angles(theirs, own):
            raise ValueError(
                f"the sphere's {name} runs from {own[0]:g} to {own[-1]:g}, but that axis of "
                f"{grid.path} from {theirs[0]:g} to {theirs[-1]:g}; make the Sphere from the "
                "first input's coordinates, with latitudes along the rows"
            )
    if (found := grid.lat_lon) and found[2]:  # The two may hold the same numbers.
        raise InputError(LON_FIRST, name=grid.path)
