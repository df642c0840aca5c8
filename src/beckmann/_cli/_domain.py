"""The flags that describe a domain, and what the command says of it."""

import argparse
import os
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

from beckmann._align.domain import NODATA, Recipe, share_on
from beckmann._base.arrays import Host
from beckmann._base.errors import ChoiceError, InputError, MassWarning
from beckmann._cli._files import read_file
from beckmann._cli._words import legible, tell
from beckmann._problem.domains import Domain
from beckmann._raster.placement import Placement
from beckmann._raster.raster import Raster
from beckmann._raster.units import EARTH_RADIUS, radius_in, unit_name
from beckmann._read.request import Request

FLAG, ALL = "--periodic", "all"
_AXES = re.compile(r"(-?\d+|\w+)(,(-?\d+|\w+))*")
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}
_ANGLES = (("lon", "longitude"), ("lat", "latitude"), ())
"""What x, y and z may also be called on a map in degrees."""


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
        f"--unit {args.unit}": not radius_in(unit_name(args.unit or "km")),
        "--ndim 1": getattr(args, "ndim", None) == 1,
    }.items():
        if args.sphere and given:
            raise ValueError(
                f"{flag} contradicts --sphere, which measures along the Earth, from the "
                "files' coordinates, and wraps longitudes that close; leave one of the two out"
            )


def recipe_of(args: argparse.Namespace, unit: str) -> Recipe | None:
    """The domain that the flags ask for, if any, with the files of walls and cost read."""
    if not (args.periodic or args.sphere or args.walls is not None or args.cost is not None):
        return None
    maps = {}
    for name, path in map_paths(args).items():
        try:
            request = Request(table=args.table, decimal=args.decimal, max_cells=args.max_cells)
            maps[name] = read_file(args, path, request, but=(MassWarning,))
        except ValueError as error:
            more = f". That picks from the inputs only, so save the {name} in a file alone"
            more *= isinstance(error, ChoiceError)
            raise InputError("--{name} {why}{more}", name=name, why=error, more=more) from error
        if not isinstance(maps[name], Raster):
            raise ValueError(f"--{name} {path} lists scattered points; give a grid")
    return Recipe(
        maps=maps,
        nodata_is_wall=args.walls == NODATA,
        periodic=partial(periodic_flags, args.periodic or ["false"]),
        sphere=args.sphere,
        density=args.density,
        radius=radius_in(unit) or EARTH_RADIUS,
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


def domain_line(summary: dict[str, Any], grid: Placement, spacing: Sequence[float] | None) -> str:
    """The summary for people."""
    names, ndim, parts = grid.names, len(summary["periodic"]), []
    if summary["kind"] == "sphere":
        parts.append("sphere" + ", all the way round" * summary["periodic"][1])
    elif any(summary["periodic"]):
        steps = list(spacing or grid.spacing) * ndim
        axes = [
            f"{names[k] if names else f'axis {k + ndim}'} (period {grid.shape[k] * steps[k]:.6g})"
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


def join_axes(argv: Sequence[str]) -> list[str]:
    """Tie axes to their flag, so that the bare flag takes no file's name for one."""
    joined: list[str] = []
    axes: list[str] | None = None
    for k, word in enumerate(argv):
        if word == "--":
            return [*joined, *argv[k:]]
        if axes is not None and _AXES.fullmatch(word) and not os.path.lexists(word):
            axes.append(word)
            joined[-1] = f"{FLAG}={','.join(axes)}"
        else:
            axes = [] if word == FLAG else None
            joined.append(f"{FLAG}={ALL}" if word == FLAG else word)
    return joined


def periodic_flags(words: Sequence[str], grid: Placement, ndim: int) -> tuple[bool, ...]:
    """For each of the grid's last `ndim` axes, whether the words make it periodic."""
    given, words = ",".join(words), [word.strip().lower() for word in words]
    if words == [ALL]:
        return (True,) * ndim
    if all(word in _TRUTHS for word in words) and len(words) in (1, ndim):
        return tuple(_TRUTHS[word] for word in words) * (ndim // len(words))
    known = [_spellings(grid, k - ndim) | {str(k)} for k in range(ndim)]
    found = [[k for k in range(ndim) if word in known[k]] for word in words]
    axes = {own[0] for own in found if len(own) == 1}
    if len(axes) < len(words):
        choices = "; ".join(" or ".join(sorted(own)) for own in known)
        raise ValueError(
            f"{FLAG} {given} does not name axes of the grid, each once; choose from {choices}, "
            f"or give true or false for each of the {ndim}"
        )
    return tuple(k in axes for k in range(ndim))


def _spellings(grid: Placement, axis: int) -> set[str]:
    found = {name.lower()} if (name := grid.axis_names[axis]) else set()
    if (letter := grid.letters[axis]) is not None:
        found |= {"xyz"[letter], *(_ANGLES[letter] if grid.unit == "degree" else ())}
    return found
