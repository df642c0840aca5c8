"""`beckmann distance`."""

import argparse
import contextlib
import json
import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from beckmann._base.progress_bar import progress_bar
from beckmann._cli._arguments import add_shared
from beckmann._cli._domain import map_paths
from beckmann._cli._job import Job, load
from beckmann._cli._kinds import PLOT, SOLUTION
from beckmann._cli._output import check_target, descriptor, replacing
from beckmann._cli._picture import new_figure, write_picture
from beckmann._cli._process import printing
from beckmann._cli._report import as_text, report_of
from beckmann._cli._words import tell
from beckmann._engine.compute import compute, source_of
from beckmann._engine.request import Want
from beckmann._engine.result import NOTICEABLE, Result
from beckmann._engine.solution import Solution
from beckmann._plan.moves import joined
from beckmann._problem.progress import Progress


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
    figure = new_figure(args.plot) if args.plot else None
    bounds = args.bounds or args.certify or args.method == "proven"
    want = Want.FIELDS if bounds or args.save or args.plot else Want.DISTANCE
    want = Want.PLAN if args.plan else want
    with contextlib.ExitStack() as files:
        job = load(args, taken[:2], files=files if want is Want.DISTANCE else None)
        if figure is not None and math.prod(job.arrays[0].shape[: -(args.ndim or 3)]) > 1:
            raise ValueError(
                "--plot draws one pair, and --ndim makes several; pick one with --frame"
            )
        result = _solve(job, want)
    job = job.after_windows()
    report = report_of(job, result, bounds=bounds, arrays=bool(args.save))
    if args.save:
        _save(args.save, job, result, report, plan=args.plan)
    if figure is not None:
        write_picture(args.plot, figure, result, job)
    _print(args, job, report)
    if result.may_be_off:
        tell(
            f"for moves of so few cells, this grid value may be over {NOTICEABLE:.1%} off the true "
            "distance; --method proven gives that"
        )
    result.warn_if_short()


def _solve(job: Job, want: Want) -> Result:
    """Solve, with a progress bar on a terminal."""
    (a, b), names = job.arrays, (job.names[0], job.names[1])
    with progress_bar(sys.stderr.isatty(), "levels") as bar:

        def show(now: Progress) -> None:
            note = f"iteration {now.iteration}, residual {now.residual:.1e}"
            reading = f"reading, {1 - now.residual:.0%}"
            bar(max(now.level - 1, 0), now.levels, note if now.level else reading)

        options = replace(job.options, callback=show if sys.stderr.isatty() else None)
        return compute(source_of(a, b, options, want=want, names=names), options, want)


def _print(args: argparse.Namespace, job: Job, report: dict[str, Any]) -> None:
    stdout_is_taken = any(descriptor(path) == 1 for path in (args.save, args.plot) if path)
    text = json.dumps(report, allow_nan=False) if args.json else as_text(report, job)
    with printing():
        print(text, file=sys.stderr if stdout_is_taken else sys.stdout)


def _save(path: Path, job: Job, result: Result, report: dict[str, Any], *, plan: bool) -> None:
    plain = ("format_version", "distance", "unit", "metric", "normalized", "converged", "spacing")
    arrays = {name: report[name] for name in plain}
    if report["positions"]:
        arrays["positions"] = report["positions"]
    solution = Solution(result)
    changes = () if job.options.conserves else ("created", "destroyed")
    arrays |= {name: getattr(solution, name) for name in ("flux", "potential", *changes)}
    parts = {x: getattr(job.options.domain, x, None) for x in ("walls", "cost", "lat", "lon")}
    arrays |= {name: x for name, x in parts.items() if x is not None}
    arrays |= {"settings": json.dumps(report["settings"]), "report": json.dumps(report)}
    if plan:
        plans = [result.fields.plan(index) for index in range(result.layout.size)]
        arrays["plan_item"] = np.repeat(np.arange(len(plans)), [len(x.mass) for x in plans])
        arrays |= {f"plan_{name}": x for name, x in joined(*plans)._asdict().items()}
    with replacing(path) as file:
        np.savez(file, **arrays)
