"""The flags that the subcommands share."""

import argparse
import re
from collections.abc import Sequence

from beckmann._cli._domain import add_domain
from beckmann._grid.discretizations import BALLS, STENCILS
from beckmann._problem.options import METHODS
from beckmann._raster.raster import MAX_CELLS
from beckmann._read.request import DECIMALS, TABLES

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)", re.IGNORECASE)
_LISTS = ("--spacing", "--frame")
_SIGNED = ("--nodata", "--clip")


def join_numbers(argv: Sequence[str]) -> list[str]:
    """Tie numbers to their flag, so that `--spacing 1 2 A B` and `--nodata -3.4e38` parse."""
    joined: list[str] = []
    for word in argv:
        flag, has_value, _ = (joined[-1] if joined else "").partition("=")
        if _NUMBER.fullmatch(word) and (flag in _LISTS or (flag in _SIGNED and not has_value)):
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


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Add the flags for reading."""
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
    add(
        "--nodata",
        action="append",
        type=float,
        metavar="VALUE",
        help="a stored value that holds no mass; may be repeated",
    )
    add("--invert", action="store_true", help="dark is mass, as for ink on white")
    add(
        "--clip",
        type=float,
        metavar="LOW",
        help="mass is the excess over LOW: 0 drops negative noise, -1000 suits CT",
    )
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


def add_shared(parser: argparse.ArgumentParser) -> None:
    """Add the flags for reading and for solving."""
    add_reading(parser)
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
    add("--unit", metavar="NAME", help="convert the files' unit to this, or name that of --spacing")
    add("--fit", choices=("pad", "resize"), help="for files of two sizes without coordinates")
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
    add("--partial", action="store_true", help="match the smaller mass; the surplus is free")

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
