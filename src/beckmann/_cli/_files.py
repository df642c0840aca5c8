"""Reading the files that the command names, as its flags ask."""

import argparse
import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from beckmann._base.errors import SpacingWarning, SphereWarning, emit
from beckmann._read import load
from beckmann._read.request import Request

CHOICES = "variable", "frame", "select"
"""The flags that may differ from file to file."""
_SHARED = "nodata", "invert", "clip", "table", "decimal", "max_cells"


def picks_of(args: argparse.Namespace, count: int) -> list[dict[str, Any]]:
    """The value of each of `CHOICES`, for each of `count` files."""
    given = {flag: getattr(args, flag) or [None] for flag in CHOICES}
    for flag, values in given.items():
        if len(values) not in (1, count):
            raise ValueError(
                f"--{flag} has {len(values)} values for {count} files; give 1 or {count}"
            )
    return [{flag: x[k % len(x)] for flag, x in given.items()} for k in range(count)]


def request_of(args: argparse.Namespace, picks: dict[str, Any]) -> Request:
    """The request for one file."""
    return Request(**picks, **{flag: getattr(args, flag) for flag in _SHARED})


def requests_of(args: argparse.Namespace, paths: Sequence[str]) -> list[tuple[str, Request]]:
    """The request for each file, after a name that tells it from the others."""
    picks = picks_of(args, len(paths))
    words = [x | {"select": spelled(x["select"])} for x in picks]
    varying = [flag for flag in CHOICES if len({x[flag] for x in words}) > 1]
    return [
        (path + "".join(f"[{word[flag]}]" for flag in varying), request_of(args, own))
        for path, word, own in zip(paths, words, picks, strict=True)
    ]


def spelled(select: dict[str, str] | None) -> str:
    """A selection as its flag takes it."""
    return ",".join(map("=".join, (select or {}).items()))


def read_file(
    args: argparse.Namespace,
    path: str,
    request: Request,
    *,
    files: contextlib.ExitStack | None = None,
    but: tuple[type[Warning], ...] = (),
) -> Any:
    """Read a file, and warn of all `but` some kinds of doubt and those that a flag has settled."""
    found = load(path, request, files)
    settled = (SphereWarning,) if args.sphere else (SpacingWarning,) if args.spacing else ()
    emit(request.named_cautions(path), but=but + settled)
    # The flag says that coordinates with no unit or projection are degrees.
    is_bare = args.sphere and not (found.unit or getattr(found, "crs", None))
    return replace(found, unit="degree") if is_bare else found
