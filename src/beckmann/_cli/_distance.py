"""`beckmann distance`."""

import argparse
import json
import logging
import math
import sys
import tempfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from beckmann._base.errors import require
from beckmann._base.progress_bar import progress_bar
from beckmann._cli._arguments import Job, add_shared, load
from beckmann._cli._domain import map_paths
from beckmann._cli._kinds import PLOT, SOLUTION
from beckmann._cli._output import FORMAT_VERSION, check_target, descriptor, is_stream, replacing
from beckmann._cli._picture import new_figure, write_picture
from beckmann._cli._process import printing
from beckmann._cli._words import legible
from beckmann._plan.moves import joined
from beckmann._problem.domain_checks import longitude_step
from beckmann._problem.domains import Sphere
from beckmann._problem.progress import Progress
from beckmann._solve import pipeline
from beckmann._solve.grid_error import NOTICEABLE, may_be_off
from beckmann._solve.result import Result
from beckmann._solve.solution import Solution
from beckmann._version import __version__


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    parser.add_argument("a", metavar="A", help="an image, raster, volume, array or table")
    parser.add_argument("b", metavar="B", help="another, to compare it with")
    add_shared(parser)
    add = parser.add_argument_group("output").add_argument
    add("--ndim", type=int, metavar="N", help="give one distance per grid of the last N axes")
    add("--bounds", action="store_true", help="also give proven lower and upper bounds")
    add("--json", action="store_true", help="print one JSON object")
    add("--save", type=Path, metavar="OUT.npz", help="store the flux, potential and settings")
    add("--plan", action="store_true", help="store the transport plan too, with --save")
    add("--plot", type=Path, metavar="OUT.png", help="draw the transport (also .svg, .pdf)")


def run(args: argparse.Namespace) -> None:
    """Read, solve and report."""
    if args.plan and not args.save:
        raise ValueError("--plan is stored with the arrays; add --save OUT.npz")
    taken = [args.a, args.b, *map_paths(args).values()]
    for flag, path, kind in (("--save", args.save, SOLUTION), ("--plot", args.plot, PLOT)):
        if path:
            check_target(flag, path, kind, taken)
            taken.append(path)
    figure = new_figure(_picture_name(args.plot)) if args.plot else None
    job = load(args, taken[:2])
    a, b = (raster.values for raster in job.rasters)
    if figure is not None and math.prod(a.shape[: -(args.ndim or a.ndim)]) > 1:
        raise ValueError("--plot draws one pair, and --ndim makes several; pick one with --frame")

    with progress_bar(sys.stderr.isatty(), "levels") as bar:

        def show(now: Progress) -> None:
            bar(
                now.level - 1, now.levels, f"iteration {now.iteration}, residual {now.residual:.1e}"
            )

        options = replace(job.options, callback=show if sys.stderr.isatty() else None)
        result = pipeline.run(a, b, options, plans=args.plan, names=(job.names[0], job.names[1]))
    solution = Solution(result)
    report = _report(job, result, bounds=args.bounds or args.certify or args.method == "proven")
    if args.save:
        _save(args.save, job, solution, report, more=_plan(result) if args.plan else {})
    if figure is not None:
        _draw(args.plot, figure, result, job)
    stdout_is_taken = any(descriptor(path) == 1 for path in (args.save, args.plot) if path)
    text = json.dumps(report, allow_nan=False) if args.json else _text(report, job)
    with printing():
        print(text, file=sys.stderr if stdout_is_taken else sys.stdout)
    if result.per_item(may_be_off).any():
        logging.getLogger("beckmann").info(
            "for moves of so few cells, this grid value may be over %s off the true distance; "
            "--method proven gives that",
            f"{NOTICEABLE:.1%}",
        )
    pipeline.warn_if_short(result, options)


def _picture_name(path: Path) -> Path:
    """A name that tells the format: PNG for a pipe or device without a suffix."""
    return Path("plot.png") if is_stream(path) and not path.suffix else path


def _draw(path: Path, figure: Any, result: Result, job: Job) -> None:
    # A matplotlibrc that crops pictures would change the width by which we know ours.
    with require("matplotlib", "plot", "--plot").rc_context({"savefig.bbox": "standard"}):
        if (name := _picture_name(path)) == path:
            write_picture(path, figure, result, job)
            return
        with tempfile.TemporaryDirectory() as folder:
            write_picture(folder / name, figure, result, job)
            with replacing(path) as file:
                file.write((folder / name).read_bytes())


def _plan(result: Result) -> dict[str, Any]:
    """The entries of every item's plan."""
    plans = [result.entries(index) for index in range(result.layout.size)]
    item = np.repeat(np.arange(len(plans)), [len(plan.mass) for plan in plans])
    return {"plan_item": item, **{f"plan_{k}": x for k, x in joined(*plans)._asdict().items()}}


def _changes(job: Job, solution: Solution) -> dict[str, Any]:
    names = ("created", "destroyed") if job.options.unbalanced else ()
    return {name: getattr(solution, name) for name in names}


def _spacing(result: Result) -> tuple[float, ...]:
    """In the report's unit. On a sphere, the mean steps as they would be at the equator."""
    if not isinstance(sphere := result.domain, Sphere):
        return result.spacing
    degrees = abs(np.diff(sphere.lat).mean()), longitude_step(sphere.lon)
    return tuple(math.radians(step) * sphere.radius for step in degrees)


def _report(job: Job, result: Result, *, bounds: bool) -> dict[str, Any]:
    solution, settings = Solution(result), job.settings()
    grid = tuple(range(-len(result.spacing), 0))
    return {
        "format_version": FORMAT_VERSION,
        "beckmann_version": __version__,
        "distance": solution.distance.tolist(),
        "bounds": [x.tolist() for x in solution.bounds()] if bounds else None,
        "bounds_are_true": result.is_true,
        "unit": legible(job.unit),
        "metric": settings["metric"],
        "normalized": settings["normalize"],
        "unbalanced": settings["unbalanced"],
        **{
            name: x.sum(axis=grid, dtype=float).tolist()
            for name, x in _changes(job, solution).items()
        },
        "converged": solution.converged,
        "shape": job.rasters[0].values.shape,
        "spacing": _spacing(result),
        "positions": None if result.positions is None else result.positions.tolist(),
        "alignment": legible(job.note),
        "domain": job.setting.summary if job.setting else None,
        "files": [legible(name) for name in job.names],
        "nodata_cells": [raster.nodata_cells for raster in job.rasters],
        "method": solution.method,
        "backend": solution.backend,
        "levels": [asdict(level) for level in solution.levels],
        "settings": settings,
    }


def _text(report: dict[str, Any], job: Job) -> str:
    digits = max(6, 3 - math.floor(math.log10(report["settings"]["tol"])))
    length = report["unit"] or "units"
    unit = length if report["normalized"] else f"mass x {length}"

    def numbers(values: Any, separator: str = " ") -> str:
        return separator.join(f"{x:.{min(digits, 17)}g}" for x in np.ravel(values))

    lines = {"distance": f"{numbers(report['distance'])} {unit}"}
    if report["bounds"]:
        ranges = (numbers(pair, " to ") for pair in np.reshape(report["bounds"], (2, -1)).T)
        which = "" if report["bounds_are_true"] else " (on the grid problem, not the true distance)"
        lines["bounds"] = f"{', '.join(ranges)} {unit}{which}"
    lines["metric"] = report["metric"]
    lines["normalised"] = "yes, each input to unit mass" if report["normalized"] else "no"
    if report["unbalanced"]:
        changes = f"{numbers(report['created'])} created, {numbers(report['destroyed'])} destroyed"
        lines["unbalanced"] = f"price {numbers(report['unbalanced'])} {length}: {changes}"
    lines["method"] = report["method"]
    cells = " x ".join(map(str, report["shape"]))
    lines["grid"] = f"{cells} cells, spacing {numbers(report['spacing'], ' x ')} {length}"
    if positions := report["positions"]:
        ends = numbers([positions[0], positions[-1]], " to ")
        lines["grid"] = f"{cells} cells, uneven, from {ends} {length}"
    if job.setting:
        lines["grid"] += " at the equator" * isinstance(job.setting.domain, Sphere)
        lines["domain"] = job.setting.line
    if any(report["nodata_cells"]):
        counts = zip(report["nodata_cells"], report["files"], strict=True)
        lines["no data"] = ", ".join(f"{count} cells in {name}" for count, name in counts)
    if not report["converged"]:
        lines["converged"] = "no"
    return "\n".join(f"{name:11} {text}" for name, text in lines.items())


def _save(
    path: Path, job: Job, solution: Solution, report: dict[str, Any], *, more: dict[str, Any]
) -> None:
    plain = ("format_version", "distance", "unit", "metric", "normalized", "converged", "spacing")
    arrays = {name: report[name] for name in plain}
    if report["positions"]:
        arrays["positions"] = report["positions"]
    arrays |= {"flux": solution.flux, "potential": solution.potential} | _changes(job, solution)
    arrays |= job.setting.arrays() if job.setting else {}
    arrays |= {"settings": json.dumps(report["settings"]), "report": json.dumps(report)}
    with replacing(path) as file:
        np.savez(file, **arrays, **more)
