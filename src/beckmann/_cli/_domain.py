"""The flags that describe a domain, and the `Grid` or `Sphere` that they make."""

import argparse
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from beckmann._align.axes import axes_of, letter_of
from beckmann._align.layers import Layers
from beckmann._base.arrays import Host
from beckmann._cli._periodic import periodic_flags
from beckmann._cli._words import legible
from beckmann._grid.domain.sphere import Graticule
from beckmann._problem import domain_checks
from beckmann._problem.domains import Domain, Grid, Sphere
from beckmann._read import Raster, read

NODATA = "nodata"
"""In place of a file of walls."""


def add_domain(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    add = parser.add_argument_group("the domain").add_argument
    add(
        "--periodic",
        action="extend",
        nargs="?",
        type=lambda text: text.split(","),
        metavar="AXIS[,AXIS]",
        help="axes that wrap round: all, or by index from 0, by name, or as true,false",
    )
    add(
        "--walls",
        metavar="FILE",
        help=f"its non-zero and no-data cells block mass; '{NODATA}' takes the inputs' no-data",
    )
    add("--largest-region", action="store_true", help="leave out all that walls cut off from it")
    add("--cost", metavar="FILE", help="the cost per unit length in each cell")
    add("--sphere", action="store_true", help="measure maps in degrees along the Earth, in km")
    add("--density", action="store_true", help="with --sphere: the values are per unit area")


def map_paths(args: argparse.Namespace) -> dict[str, str]:
    """The files of walls and cost that are given."""
    paths = {"walls": None if args.walls == NODATA else args.walls, "cost": args.cost}
    return {name: path for name, path in paths.items() if path is not None}


def check_flags(args: argparse.Namespace) -> None:
    """Refuse flags that contradict each other, before any file is read."""
    if args.density and not args.sphere:
        raise ValueError("--density weighs cells by their area on the sphere; add --sphere")
    if args.largest_region and args.walls is None:
        raise ValueError(f"--largest-region needs walls; add --walls FILE or --walls {NODATA}")
    for flag, given in {
        "--spacing": args.spacing,
        "--periodic": args.periodic,
        f"--metric {args.metric}": args.metric != "euclidean",
        f"--unit {args.unit}": args.unit not in (None, "km"),
        "--ndim 1": getattr(args, "ndim", None) == 1,
    }.items():
        if args.sphere and given:
            raise ValueError(
                f"{flag} contradicts --sphere, which measures in km along the Earth, from the "
                "files' coordinates, and wraps longitudes that close; leave one of the two out"
            )


def read_maps(args: argparse.Namespace) -> dict[str, Raster]:
    """The files of walls and cost, as they are stored."""
    maps = {}
    for name, path in map_paths(args).items():
        try:
            maps[name] = read(
                path, table=args.table, decimal=args.decimal, max_cells=args.max_cells
            )
        except ValueError as error:
            picks = any(flag in str(error) for flag in ("--variable", "--frame", "--select"))
            more = f". That picks from the inputs only, so save the {name} in a file alone"
            raise ValueError(f"--{name} {error}{more if picks else ''}") from error
    return maps


def lat_lon(raster: Raster) -> tuple[Host, Host, bool]:
    """A map's latitudes and longitudes, and whether it has the longitudes first."""
    letters = [letter_of(direction) for direction in raster._directions or ()]
    places = {
        letter: axis.places
        for letter, axis in zip(letters, axes_of(raster, 1.0), strict=False)
        if letter in (0, 1) or axis.size > 1
    }
    lat, lon = places.get(1), places.get(0)
    if raster.unit != "degree" or len(places) != 2 or lat is None or lon is None:
        raise ValueError(
            f"--sphere needs maps with latitudes and longitudes in degrees, and {raster.path} is "
            "none; give it such coordinates, as NetCDF or GeoTIFF does, or leave --sphere out"
        )
    return lat, lon, letters.index(0) < letters.index(1)


@dataclass(frozen=True)
class Setting:
    """A domain, and what the command says of it."""

    domain: Domain
    summary: dict[str, Any]
    """In terms that JSON has."""
    line: str
    transposes: bool
    """Whether the common grid has its longitudes first, which a `Sphere` has last."""

    def arrays(self) -> dict[str, Host]:
        """What `--save` stores."""
        found = {x: getattr(self.domain, x, None) for x in ("walls", "cost", "lat", "lon")}
        return {name: x for name, x in found.items() if x is not None}

    def placed(self, values: Host) -> Host:
        """An input on the common grid as the domain takes it, with nothing on walls."""
        values, walls = values.T if self.transposes else values, self.domain.walls
        return values if walls is None else np.where(walls, values.dtype.type(0), values)


def make_setting(args: argparse.Namespace, layers: Layers) -> Setting | None:
    """The domain that the flags ask for, if any. Says what mass it leaves out."""
    if not (args.periodic or args.sphere or args.walls is not None or args.cost is not None):
        return None
    walls = _walls(args, layers)
    cost = _cost(layers, walls)
    domain: Domain
    transposes = False
    if args.sphere:
        lat, lon, transposes = lat_lon(layers.grid)
        walls, cost = (x.T if transposes and x is not None else x for x in (walls, cost))
        try:
            domain = Sphere(lat, lon, walls=walls, cost=cost, density=args.density)
        except ValueError as error:
            raise ValueError(f"--sphere cannot use {layers.grid.path}: {error}") from error
    else:
        flags = periodic_flags(args.periodic or ["false"], layers.grid, layers.ndim)
        domain = Grid(periodic=flags, walls=walls, cost=cost)
    if args.largest_region:
        domain = domain.largest_region()

    cut_off = 0
    if walls is not None and domain.walls is not None:
        if shares := _shares(layers, walls, domain, transposes=transposes):
            _say(f"walls cover {shares}, which is left out")
        if args.largest_region:
            lost = domain.walls & ~walls
            cut_off, shares = int(lost.sum()), _shares(layers, lost, domain, transposes=transposes)
            _say(f"--largest-region leaves out {cut_off} cells, with {shares or 'no mass'}")
    summary = {
        "kind": "sphere" if args.sphere else "grid",
        "periodic": list(domain.wraps(layers.ndim)),
        "walls": args.walls and legible(args.walls),
        "wall_cells": 0 if domain.walls is None else int(domain.walls.sum()),
        "cut_off_cells": cut_off,
        "cost": args.cost and legible(args.cost),
        "density": args.density,
    }
    return Setting(domain, summary, _line(summary, layers, args.spacing), transposes)


def _say(message: str) -> None:
    logging.getLogger("beckmann").info("%s", message)


def _walls(args: argparse.Namespace, layers: Layers) -> Host | None:
    if args.walls is None:
        return None
    shape = layers.grid.values.shape[-layers.ndim :]
    if args.walls == NODATA:
        walls = np.zeros(shape, bool)
        for layer in layers.inputs:
            walls |= ~layer.known().reshape(-1, *shape).all(axis=0)
        if not walls.any():
            _say(f"--walls {NODATA} finds no such cell; --nodata VALUE says what marks one")
        remedy = "each is no-data in some input, or outside it"
    else:
        layer = layers.maps["walls"]
        _check_cover("--walls", args.walls, layer.covered())
        walls = (~layer.known() | (layer.values() != 0)).reshape(shape)
        remedy = "it should be 0 where mass can go, and 0 should not be its no-data value"
    if walls.all():
        raise ValueError(f"--walls {args.walls} leaves no open cell; {remedy}")
    return walls


def _cost(layers: Layers, walls: Host | None) -> Host | None:
    if (layer := layers.maps.get("cost")) is None:
        return None
    shape, path = layers.grid.values.shape[-layers.ndim :], layer.raster.path
    _check_cover("--cost", path, layer.covered() | (False if walls is None else walls))
    try:
        cost = np.where(layer.known(), layer.values(), np.nan).reshape(shape)
        return domain_checks.cost(cost, walls)
    except ValueError as error:
        raise ValueError(f"--cost {path}: {error}") from error


def _check_cover(flag: str, path: str, covered: Host) -> None:
    if not covered.all():
        raise ValueError(
            f"{flag} {path} does not cover {(~covered).sum()} of the {covered.size} cells of the "
            "files' common grid; extend it, or crop the others to it"
        )


def _shares(layers: Layers, cells: Host, domain: Domain, *, transposes: bool) -> str:
    """How much of each input's mass lies on these cells, or nothing if none does."""
    areas: Any = 1.0
    if isinstance(domain, Sphere) and domain.density:
        rows = tuple(np.radians(domain.lat).tolist())
        areas = Graticule(latitudes=rows, step=1.0, radius=1.0).areas[:, None]
    found = []
    for layer in layers.inputs if cells.any() else ():
        mass = np.abs(np.nan_to_num(layer.values().astype(float), posinf=0, neginf=0))
        mass = (mass.T if transposes else mass) / (mass.max() or 1.0) * areas
        if lost := mass.sum(where=cells):
            found.append(f"{100 * lost / mass.sum():.3g}% of the mass of {layer.raster.path}")
    return ", ".join(found)


def _line(summary: dict[str, Any], layers: Layers, spacing: Sequence[float] | None) -> str:
    grid, parts = layers.grid, []
    if summary["kind"] == "sphere":
        parts.append("sphere" + ", all the way round" * summary["periodic"][1])
    elif any(summary["periodic"]):
        steps = list(spacing or grid.spacing) * layers.ndim
        axes = [
            f"{grid._names[k] if grid._names else f'axis {k + layers.ndim}'} "
            f"(period {grid.values.shape[k] * steps[k]:.6g})"
            for k, wraps in enumerate(summary["periodic"], -layers.ndim)
            if wraps
        ]
        parts.append(f"periodic along {', '.join(axes)}")
    if summary["density"]:
        parts.append("values per unit area")
    if summary["walls"]:
        source = "no-data" if summary["walls"] == NODATA else summary["walls"]
        parts.append(f"{summary['wall_cells'] - summary['cut_off_cells']} wall cells from {source}")
    if summary["cut_off_cells"]:
        parts.append(f"{summary['cut_off_cells']} cells outside the largest region")
    if summary["cost"]:
        parts.append(f"cost from {summary['cost']}")
    return legible("; ".join(parts) or "a plain box")
