"""The flags that the subcommands share, and what they turn into."""

import argparse
import re
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from beckmann._grid.discretizations import BALLS, STENCILS
from beckmann._problem.options import METHODS, Options
from beckmann._problem.paper_rule import PaperRule
from beckmann._read import DECIMALS, MAX_CELLS, TABLES, Raster, check_alike, read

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
        help="refuse larger files (default: %(default)s)",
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
        help="between cells: once, or per axis with rows first (default: the files', else 1)",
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


@dataclass(frozen=True)
class Job:
    """Files that agree with each other, and how to compare them."""

    rasters: list[Raster]
    names: list[str]
    """Each path, with its variable and frame where those differ among the files."""
    options: Options
    unit: str
    located: Raster | None
    """The file whose coordinates are in use, if any."""

    def settings(self) -> dict[str, Any]:
        """What decides the result, in terms that JSON has."""
        own = {field.name: getattr(self.options, field.name) for field in fields(Options)}
        del own["callback"], own["threads"]
        rule = self.options.rule
        return own | {"normalize": self.options.normalizes, "rule": rule and asdict(rule)}


def load(args: argparse.Namespace, paths: Sequence[str]) -> Job:
    """Check the flags, then read and compare every file."""
    given = {field.name for field in fields(Options)} & set(vars(args)) - {"spacing"}
    options = Options(
        **{name: getattr(args, name) for name in given},
        spacing=args.spacing or 1.0,
        rule=PaperRule() if args.paper_rule else None,
    )
    variables, frames = (
        _each(flag, getattr(args, flag), len(paths)) for flag in ("variable", "frame")
    )
    common = {
        name: getattr(args, name) for name in ("nodata", "invert", "table", "decimal", "max_cells")
    }
    with warnings.catch_warnings():
        if args.spacing:  # What a reader warns of is the file's own spacing.
            warnings.simplefilter("ignore", UserWarning)
        rasters = [
            read(path, variable=variable, frame=frame, **common)
            for path, variable, frame in zip(paths, variables, frames, strict=True)
        ]
    varying = [picks for picks in (variables, frames) if len(set(picks)) > 1]
    names = [path + "".join(f"[{picks[k]}]" for picks in varying) for k, path in enumerate(paths)]

    # The file that says the most about its grid is the one that the others must agree with.
    model = max(rasters, key=lambda raster: (raster.unit != "pixel", raster.origin is not None))
    for raster in rasters:
        check_alike(model, raster, spacing=args.spacing is None)
    ndim = min(options.ndim or 3, model.values.ndim)
    spacing = args.spacing or model.spacing[-ndim:]
    options = replace(options, spacing=tuple(spacing) * (ndim if len(spacing) == 1 else 1))
    if args.spacing:
        return Job(rasters, names, options, args.unit or "", None)
    if args.unit and model.unit not in ("", "pixel"):
        raise ValueError(f"{model.path} gives its own unit, {model.unit}; --unit needs --spacing")
    return Job(rasters, names, options, args.unit or model.unit, model)


def _each(flag: str, values: list[Any] | None, count: int) -> list[Any]:
    values = values or [None]
    if len(values) not in (1, count):
        raise ValueError(f"--{flag} has {len(values)} values for {count} files; give 1 or {count}")
    return values * (count // len(values))
