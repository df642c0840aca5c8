"""What `beckmann distance` reports, as JSON and as text."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from beckmann._cli._job import Job
from beckmann._cli._output import FORMAT_VERSION
from beckmann._cli._words import legible
from beckmann._problem.domain_checks import longitude_step
from beckmann._problem.domains import Sphere
from beckmann._problem.options import Positions
from beckmann._solve.number import Distances
from beckmann._solve.pipeline import Setup
from beckmann._solve.result import Result
from beckmann._solve.solution import Solution
from beckmann._version import __version__


def _paid(result: Result, *, arrays: bool) -> dict[str, Any]:
    """The mass created and destroyed. With `arrays`, the totals of the solution's own."""
    unmoved = result.unmoved if arrays else result.roughly_unmoved()
    grid = tuple(range(-len(result.spacing), 0))
    return {
        name: np.maximum(sign * unmoved, 0).sum(axis=grid, dtype=float).tolist()
        for name, sign in (("created", -1), ("destroyed", 1))
    }


def _spacing(setup: Setup) -> tuple[float, ...]:
    """In the report's unit. On a sphere, the mean steps as they would be at the equator."""
    if not isinstance(sphere := setup.options.domain, Sphere):
        return setup.options.spacing_for(len(setup.layout.grid))
    degrees = abs(np.diff(sphere.lat).mean()), longitude_step(sphere.lon)
    return tuple(math.radians(step) * sphere.radius for step in degrees)


def report_of(
    job: Job, setup: Setup, found: Distances, *, bounds: bool, arrays: bool
) -> dict[str, Any]:
    """The report in terms that JSON has. `bounds` and `arrays` need the full solve of all items."""
    layout, result = setup.layout, found.result
    outcomes = [outcome for _, outcome in result.parts] if result else []
    coarse = result is None or result.layout.size < layout.size
    methods = {outcome.method for outcome in outcomes} | ({"prox-pdhg"} if coarse else set())
    on_grid = coarse or not all(outcome.bounds_true_distance for outcome in outcomes)
    spacing = job.options.spacing
    return _report(
        job,
        distance=found.values.astype(layout.dtype).reshape(layout.batch).tolist(),
        bounds=[x.tolist() for x in Solution(result).bounds()] if result and bounds else None,
        bounds_are_true=setup.geometry.is_graph or not on_grid,
        **(_paid(result, arrays=arrays) if result and not job.options.conserves else {}),
        converged=bool(found.converged.all()),
        shape=job.arrays[0].shape,
        spacing=_spacing(setup),
        positions=list(spacing.values) if isinstance(spacing, Positions) else None,
        method=methods.pop() if len(methods) == 1 else "mixed",
        backend=setup.place.backend.name,
        levels=[asdict(level) for level in found.levels],
    )


def report_of_points(job: Job, solution: Solution, *, bounds: bool) -> dict[str, Any]:
    """The same keys, of which those of a grid are empty."""
    return _report(
        job,
        distance=float(solution.distance),
        bounds=[float(x) for x in solution.bounds()] if bounds else None,
        bounds_are_true=True,
        converged=solution.converged,
        **dict.fromkeys(("shape", "spacing", "positions")),
        points=[len(x.weights) for x in job.arrays],
        method=solution.method,
        backend=solution.backend,
        levels=[asdict(level) for level in solution.levels],
    )


def _report(job: Job, **found: Any) -> dict[str, Any]:
    settings = job.settings()
    return {
        "format_version": FORMAT_VERSION,
        "beckmann_version": __version__,
        **found,
        "unit": legible(job.unit),
        "metric": settings["metric"],
        "normalized": settings["normalize"],
        "unbalanced": settings["unbalanced"],
        "alignment": legible(job.note),
        "domain": job.domain_summary,
        "files": [legible(name) for name in job.names],
        "nodata_cells": job.nodata_cells,
        "settings": settings,
    }


def as_text(report: dict[str, Any], job: Job) -> str:
    """The report for people."""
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
        lines["unbalanced"] = f"price {numbers(report['unbalanced'])} {length}"
    if job.options.partial:
        lines["normalised"] = "yes, to the matched mass" if report["normalized"] else "no"
        lines["partial"] = "the smaller mass is matched, and the surplus is free"
    elif "created" in report:
        made, lost = numbers(report["created"]), numbers(report["destroyed"])
        lines["unbalanced"] += f": {made} created, {lost} destroyed"
    lines["method"] = report["method"]
    if "points" in report:
        lines["points"] = " and ".join(map(str, report["points"]))
    else:
        cells = " x ".join(map(str, report["shape"]))
        lines["grid"] = f"{cells} cells, spacing {numbers(report['spacing'], ' x ')} {length}"
        lines["grid"] += " at the equator" * isinstance(job.options.domain, Sphere)
    if positions := report["positions"]:
        ends = numbers([positions[0], positions[-1]], " to ")
        lines["grid"] = f"{cells} cells, uneven, from {ends} {length}"
    if job.domain_line:
        lines["domain"] = job.domain_line
    if any(report["nodata_cells"]):
        counts = zip(report["nodata_cells"], report["files"], strict=True)
        lines["no data"] = ", ".join(f"{count} cells in {name}" for count, name in counts)
    if not report["converged"]:
        lines["converged"] = "no"
    return "\n".join(f"{name:11} {text}" for name, text in lines.items())
