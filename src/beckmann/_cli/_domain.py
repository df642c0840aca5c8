"""The flags that describe a domain, and what the command says of it."""

import argparse
from collections.abc import Sequence
from functools import partial
from typing import Any

from beckmann._align.domain import NODATA, Recipe, share_on
from beckmann._base.arrays import Host
from beckmann._base.errors import ChoiceError
from beckmann._cli._periodic import periodic_flags
from beckmann._cli._words import legible, tell
from beckmann._problem.domains import Domain
from beckmann._raster.raster import Raster, stated
from beckmann._read import read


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


def recipe_of(args: argparse.Namespace) -> Recipe | None:
    """The domain that the flags ask for, if any, with the files of walls and cost read."""
    if not (args.periodic or args.sphere or args.walls is not None or args.cost is not None):
        return None
    maps = {}
    for name, path in map_paths(args).items():
        try:
            maps[name] = read(
                path, table=args.table, decimal=args.decimal, max_cells=args.max_cells
            )
        except ValueError as error:
            more = f". That picks from the inputs only, so save the {name} in a file alone"
            raise ValueError(f"--{name} {error}{more * isinstance(error, ChoiceError)}") from error
    return Recipe(
        maps=maps,
        nodata_is_wall=args.walls == NODATA,
        periodic=partial(periodic_flags, args.periodic or ["false"]),
        sphere=args.sphere,
        density=args.density,
    )


def settle_domain(
    args: argparse.Namespace, whole: Domain, inputs: Sequence[tuple[str, Host]], ndim: int
) -> tuple[Domain, dict[str, Any]]:
    """The domain after `--largest-region`, and its summary. Says what mass is left out."""
    domain = whole.largest_region() if args.largest_region else whole
    cut_off = 0

    def shares(cells: Host) -> str:
        found = ((share_on(cells, x, domain), name) for name, x in inputs if cells.any())
        return ", ".join(f"{100 * lost:.3g}% of the mass of {name}" for lost, name in found if lost)

    if whole.walls is not None and domain.walls is not None:
        if args.walls == NODATA and not whole.walls.any():
            tell(f"--walls {NODATA} finds no such cell; --nodata VALUE says what marks one")
        if covered := shares(whole.walls):
            tell(f"walls cover {covered}, which is left out")
        if args.largest_region:
            cells = domain.walls & ~whole.walls
            cut_off, mass = int(cells.sum()), shares(cells) or "no mass"
            tell(f"--largest-region leaves out {cut_off} cells, with {mass}")
    return domain, {
        "kind": "sphere" if args.sphere else "grid",
        "periodic": list(domain.wraps(ndim)),
        "walls": args.walls and legible(args.walls),
        "wall_cells": 0 if domain.walls is None else int(domain.walls.sum()),
        "cut_off_cells": cut_off,
        "cost": args.cost and legible(args.cost),
        "density": args.density,
    }


def domain_line(summary: dict[str, Any], grid: Raster, spacing: Sequence[float] | None) -> str:
    """The summary for people."""
    names, ndim, parts = stated(grid).names, len(summary["periodic"]), []
    if summary["kind"] == "sphere":
        parts.append("sphere" + ", all the way round" * summary["periodic"][1])
    elif any(summary["periodic"]):
        steps = list(spacing or grid.spacing) * ndim
        axes = [
            f"{names[k] if names else f'axis {k + ndim}'} "
            f"(period {grid.values.shape[k] * steps[k]:.6g})"
            for k, wraps in enumerate(summary["periodic"], -ndim)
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
