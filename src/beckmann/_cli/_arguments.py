"""The flags that the subcommands share, and what they turn into."""

import argparse
import re
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from beckmann._align import align
from beckmann._align.domain import check_map
from beckmann._base.arrays import Host
from beckmann._base.errors import SpacingWarning, SphereWarning
from beckmann._cli._domain import add_domain, check_flags, domain_line, recipe_of, settle_domain
from beckmann._grid.discretizations import BALLS, STENCILS
from beckmann._problem.lookalikes import warn_of_lookalike
from beckmann._problem.options import METHODS, Options, Positions
from beckmann._problem.paper_rule import PaperRule
from beckmann._read import DECIMALS, MAX_CELLS, TABLES, Raster, read

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)", re.IGNORECASE)
_LISTS = ("--spacing", "--frame")


def join_numbers(argv: Sequence[str]) -> list[str]:
    """Tie numbers to their flag, so that `--spacing 1 2 A B` and `--nodata -3.4e38` parse."""
    joined: list[str] = []
    for word in argv:
        flag, has_value, _ = (joined[-1] if joined else "").partition("=")
        if _NUMBER.fullmatch(word) and (flag in _LISTS or (flag == "--nodata" and not has_value)):
            joined[-1] += ("," if has_value else "=") + word
        else:
            joined.append(word)
    return joined


def numbers(text: str) -> list[float]:
    """A list such as 0.5,2."""
    return [float(word) for word in text.split(",")]


def integers(text: str) -> list[int]:
    """A list such as 0,1."""
    return [int(word) for word in text.split(",")]


def whole_number(text: str) -> int:
    """An integer, which may be written as 1e9."""
    value = float(text)
    if not value.is_integer():
        raise ValueError(text)
    return int(value)


def selection(text: str) -> dict[str, str]:
    """Names and values such as month=7,level=200."""
    picks: dict[str, str] = {}
    for item in text.split(","):
        name, _, value = (word.strip() for word in item.partition("="))
        if not name or not value or name in picks:
            raise argparse.ArgumentTypeError(
                f"cannot read {text!r}; give each name once, with its value, as month=7,level=200"
            )
        picks[name] = value
    return picks


def add_shared(parser: argparse.ArgumentParser) -> None:
    """Add the flags for reading and for solving."""
    add = parser.add_argument_group("reading").add_argument
    each = "one for all files, or one for each"
    add(
        "--variable",
        action="extend",
        type=lambda text: text.split(","),
        metavar="NAME[,NAME]",
        help=f"the array or column to read: {each}",
    )
    add("--frame", action="extend", type=integers, metavar="N[,N]", help=f"from 0: {each}")
    add(
        "--select",
        action="append",
        type=selection,
        metavar="NAME=VALUE[,...]",
        help="a layer by its coordinates, such as month=7,level=200: once, or once for each file",
    )
    add("--nodata", type=float, metavar="VALUE", help="a stored value that holds no mass")
    add("--invert", action="store_true", help="dark is mass, as for ink on white")
    add(
        "--table",
        choices=TABLES,
        help="the layout of a table that leaves it open",
    )
    add("--decimal", choices=DECIMALS, metavar="MARK", help="its decimal mark: . or ,")
    add(
        "--max-cells",
        type=whole_number,
        default=MAX_CELLS,
        metavar="N",
        help="refuse larger files and common grids (default: %(default)s)",
    )

    add = parser.add_argument_group("the problem").add_argument
    add(
        "--metric",
        choices=BALLS,
        default="euclidean",
        help="the ground cost (default: %(default)s)",
    )
    add(
        "--spacing",
        type=numbers,
        metavar="H[,H]",
        help="between cells: once, or per axis of the first file (default: the files', else 1)",
    )
    add("--unit", metavar="NAME", help="what to call the unit of --spacing")
    add(
        "--normalize",
        action=argparse.BooleanOptionalAction,
        help="scale each input to unit mass (the default), or give the total work",
    )

    add(
        "--unbalanced",
        type=float,
        metavar="PRICE",
        help="create and destroy mass at this distance a unit; inputs keep their mass and sign",
    )

    add_domain(parser)

    add = parser.add_argument_group("the solver").add_argument
    add("--tol", type=float, default=1e-3, help="the relative error (default: %(default)s)")
    add("--certify", action="store_true", help="go on until the bounds prove --tol")
    add("--max-iter", type=whole_number, metavar="N", help="the budget on each level")
    add("--method", choices=METHODS, default="auto", help="(default: %(default)s)")
    add("--stencil", choices=STENCILS, default="centered", help="(default: %(default)s)")
    add("--levels", type=int, metavar="N", help="the most grids to use")
    add(
        "--paper-rule",
        action="store_true",
        help="step and stop as the paper does, in place of --tol",
    )
    add("--backend", default="auto", help="see `beckmann backends` (default: %(default)s)")
    add("--device", help="a device of that backend, such as cuda")
    add("--threads", type=int, metavar="N", help="(default: all cores)")


@dataclass(frozen=True, kw_only=True)
class Job:
    """Files on one grid, and how to compare them."""

    arrays: list[Host]
    nodata_cells: list[int]
    names: list[str]
    """Each path, with its variable, frame and selection where those differ among the files."""
    options: Options
    unit: str
    located: Raster | None
    """The common grid, if its own cell sizes are in use."""
    note: str
    """One line on how the files were aligned, or nothing."""
    domain_summary: dict[str, Any] | None
    """The domain in terms that JSON has, unless it is the plain box."""
    domain_line: str

    def settings(self) -> dict[str, Any]:
        """What decides the result, in terms that JSON has."""
        own = {field.name: getattr(self.options, field.name) for field in fields(Options)}
        del own["callback"], own["threads"], own["domain"]
        if isinstance(own["spacing"], Positions):
            own["spacing"] = {"positions": list(own["spacing"].values)}
        if self.options.domain is not None:  # Only then, so that older records still resume.
            own["domain"] = self.options.domain.digest
        rule = self.options.rule
        return own | {"normalize": self.options.normalizes, "rule": rule and asdict(rule)}


def load(args: argparse.Namespace, paths: Sequence[str]) -> Job:
    """Check the flags, then read every file and put all on one grid."""
    check_flags(args)
    given = {field.name for field in fields(Options)} & set(vars(args)) - {"spacing"}
    options = Options(
        **{name: getattr(args, name) for name in given},
        spacing=args.spacing or 1.0,
        rule=PaperRule() if args.paper_rule else None,
    )
    with warnings.catch_warnings():
        if args.spacing or args.sphere:  # Without the warnings whose remedy is taken.
            warnings.simplefilter("ignore", SphereWarning if args.sphere else SpacingWarning)
        rasters = _read_all(args, paths)
        recipe = recipe_of(args)
    if args.sphere:
        for raster in rasters:
            check_map(raster)
    names = [raster.path for raster in rasters]
    inputs, found, grid, note = align(
        list(zip(names, rasters, strict=True)),
        options,
        spacing=args.spacing,
        recipe=recipe,
        max_cells=args.max_cells,
        same_layers=True,
    )
    assert grid is not None
    own_sizes, ndim = not (args.spacing or args.sphere), min(found.ndim or 3, grid.values.ndim)
    if args.unit and own_sizes and grid.unit not in ("", "pixel"):
        raise ValueError(f"{grid.path} gives its own unit, {grid.unit}; --unit needs --spacing")
    if grid.unit == "pixel" and not (options.ndim or args.table or args.spacing):
        warn_of_lookalike(grid.values.shape, subject="the files have")
    arrays, domain, summary = [x.values() for x in inputs], found.domain, None
    if domain:
        domain, summary = settle_domain(args, domain, list(zip(names, arrays, strict=True)), ndim)
        if domain.walls is not None:
            arrays = [np.where(domain.walls, x.dtype.type(0), x) for x in arrays]
    spacing = args.spacing * ndim if len(args.spacing or ()) == 1 else found.spacing
    return Job(
        arrays=[np.ascontiguousarray(x) for x in arrays],
        nodata_cells=[raster.nodata_cells for raster in rasters],
        names=names,
        options=replace(options, spacing=spacing, domain=domain),
        unit="km" if args.sphere else args.unit or (grid.unit if own_sizes else ""),
        located=grid if own_sizes else None,
        note=note,
        domain_summary=summary,
        domain_line=domain_line(summary, grid, args.spacing) if summary else "",
    )


def _read_all(args: argparse.Namespace, paths: Sequence[str]) -> list[Raster]:
    """Each file as it is stored, under a name that tells it from the others."""
    variables, frames, selections = (
        _each(flag, getattr(args, flag), len(paths)) for flag in ("variable", "frame", "select")
    )
    common = {
        name: getattr(args, name) for name in ("nodata", "invert", "table", "decimal", "max_cells")
    }
    rasters = [
        read(path, variable=variable, frame=frame, select=select, **common)
        for path, variable, frame, select in zip(paths, variables, frames, selections, strict=True)
    ]
    selected = [",".join(map("=".join, (picks or {}).items())) for picks in selections]
    varying = [picks for picks in (variables, frames, selected) if len(set(picks)) > 1]
    names = [path + "".join(f"[{picks[k]}]" for picks in varying) for k, path in enumerate(paths)]
    return [replace(x, path=name) for x, name in zip(rasters, names, strict=True)]


def _each(flag: str, values: list[Any] | None, count: int) -> list[Any]:
    values = values or [None]
    if len(values) not in (1, count):
        raise ValueError(f"--{flag} has {len(values)} values for {count} files; give 1 or {count}")
    return values * (count // len(values))
