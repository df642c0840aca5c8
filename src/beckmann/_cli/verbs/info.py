"""`beckmann info`."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from beckmann._base.errors import ChoiceError, InputError, emit
from beckmann._base.messages import options_in, with_flags
from beckmann._base.text import dimensions, listing, printable
from beckmann._cli._arguments import add_reading
from beckmann._cli._files import CHOICES, picks_of, request_of, spelled
from beckmann._cli._output import FORMAT_VERSION
from beckmann._cli._process import printing
from beckmann._cli._words import legible, tell
from beckmann._raster.points import Points
from beckmann._raster.projection import projection_name
from beckmann._raster.raster import Raster
from beckmann._read import load

Facts = dict[str, Any]
_MENDING = {"table", "decimal", "nodata", "max_cells"}
"""A file that only needs one of these options is described as far as it was read."""
_KEYS = "format variables frames selectable variable frame select not_read shape points axes "
_KEYS += "spacing extent unit crs nodata_cells not_finite range total"


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    parser.add_argument("files", nargs="+", metavar="FILE", help="one or more files")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_reading(parser)


def run(args: argparse.Namespace) -> None:
    """Describe each file. One that cannot be read does not stop the rest."""
    found, errors = [], []
    for path, picks in zip(args.files, picks_of(args, len(args.files)), strict=True):
        try:
            facts = _survey(args, path, picks)
        except (ValueError, OSError, ImportError) as error:
            errors.append(error)
        else:
            found.append({"file": legible(path)} | {key: facts.get(key) for key in _KEYS.split()})
    text = "\n\n".join(map(_as_text, found))
    report = {"format_version": FORMAT_VERSION, "files": found}
    with printing():
        print(json.dumps(report) if args.json else text, end="\n" * bool(args.json or text))
    for failure in errors[:-1]:
        tell(failure, kind="error")
    if errors:
        raise errors[-1]


def _survey(args: argparse.Namespace, path: str, given: Facts) -> Facts:
    """Read a file, with the first of each choice that it needs and the flags leave open."""
    picks, facts = dict(given), Facts()
    while True:
        offered, request = facts.get("variables"), request_of(args, picks)
        request.notes = facts
        try:
            read = load(path, request)
            emit(request.named_cautions(path))
            facts |= _of_points(read) if isinstance(read, Points) else _of_raster(read)
        except InputError as error:
            choice = isinstance(error, ChoiceError)
            again = Path(path).is_file() or Path(path).is_dir()  # A pipe is used up.
            if choice and again and (pick := _next_pick(picks, facts, offered)):
                picks |= pick
                continue
            unasked = choice and all(pick is None for pick in given.values())
            if not (unasked or options_in(error) & _MENDING):
                raise  # A wrong choice, or a fault that no flag mends.
            facts["not_read"] = with_flags(error.message.data["why"])
        layers = {name: labels() for name, labels in facts.get("layers", {}).items()}
        selectable = layers if "layers" in facts else None
        return facts | picks | {"format": facts["source"].format, "selectable": selectable}


def _next_pick(picks: Facts, facts: Facts, offered: list[str] | None) -> Facts:
    """One more choice, if any is left. `offered` were the variables before the last attempt."""
    names, selected = facts.get("variables") or [], picks["select"] or {}
    if len(names) > 1 and picks["variable"] is None:
        return {"variable": facts.get("first") or names[0]}
    if offered and names != offered:  # A choice within that one, as of a column in a sheet.
        return {"variable": f"{picks['variable']}/{names[0]}"}
    for name, labels in facts.get("layers", {}).items():
        if name not in selected:
            return {"select": selected | {name: labels()[0]}}
    return {"frame": 0} if facts.get("frames") and picks["frame"] is None else {}


def _of_raster(x: Raster) -> Facts:
    return _of_masses(x.values[~x.mask]) | {
        "shape": x.values.shape,
        "axes": x.axes,
        "spacing": [float(step) for step in x.spacing],
        "extent": [None if at is None else at[[0, -1]].tolist() for at in x.coordinates],
        "unit": x.unit,
        "crs": x.crs,
        "nodata_cells": x.nodata_cells,
    }


def _of_points(x: Points) -> Facts:
    return _of_masses(x.weights) | {
        "points": len(x.weights),
        "axes": ["lon", "lat"] if x.radius else list("xyz"[: x.coordinates.shape[1]]),
        "extent": [[float(at.min()), float(at.max())] for at in x.coordinates.T],
        "unit": x.unit,
    }


def _of_masses(values: Any) -> Facts:
    finite = values[np.isfinite(values)]
    with np.errstate(over="ignore", invalid="ignore"):
        total = float(finite.sum(dtype=float))
    return {
        "not_finite": values.size - finite.size,
        "range": [float(finite.min()), float(finite.max())] if finite.size else None,
        "total": total if np.isfinite(total) else None,
    }


def _as_text(facts: Facts) -> str:
    """A line for each thing that is known."""
    x = argparse.Namespace(**facts)
    picks = zip(CHOICES, (x.variable, x.frame, spelled(x.select) or None), strict=True)
    lines = [
        ("file", x.file),
        ("format", x.format),
        ("variables", listing(x.variables or [])),
        ("frames", x.frames and not x.selectable and f"0 to {x.frames - 1}"),
        *(("select", f"{name}: {listing(own)}") for name, own in (x.selectable or {}).items()),
        ("showing", " ".join(f"--{flag} {pick}" for flag, pick in picks if pick is not None)),
        ("grid", x.shape and f"{dimensions(x.shape)} cells"),
        ("points", x.points),
        *(
            (f"axis {k}", ", ".join(filter(None, [name, ends and _span(ends)])))
            for k, (name, ends) in enumerate(zip(x.axes or (), x.extent or (), strict=True))
        ),
        ("cell size", x.spacing and dimensions(x.spacing)),
        ("unit", x.axes and (x.unit or "not stated")),
        ("projection", x.crs and projection_name(x.crs)),
        ("no data", x.spacing and f"{x.nodata_cells} cells"),
        ("not finite", x.not_finite and f"{x.not_finite} cells"),
        ("range", x.range and _span(x.range)),
        ("total", x.total is not None and f"{x.total:.7g}"),
        ("not read", x.not_read),
    ]
    return "\n".join(f"{name:11} {printable(legible(str(text)))}" for name, text in lines if text)


def _span(ends: list[float]) -> str:
    return " to ".join(f"{end:.8g}" for end in ends)
