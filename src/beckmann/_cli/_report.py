"""What `beckmann distance` reports, as JSON and as text."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from beckmann._cli._job import Job
from beckmann._cli._output import FORMAT_VERSION
from beckmann._cli._words import legible
from beckmann._engine.result import Result
from beckmann._problem.domain_checks import longitude_step
from beckmann._problem.domains import Sphere
from beckmann._problem.options import Positions
from beckmann._version import __version__


def _paid(result: Result, *, arrays: bool) -> dict[str, Any]:
    """The mass created and destroyed. With `arrays`, the totals of the solution's own."""
    unmoved = result.fields.unmoved if arrays else result.fields.roughly_unmoved()
    grid = tuple(range(-len(result.spacing), 0))
    return {
        name: np.maximum(sign * unmoved, 0).sum(axis=grid, dtype=float).tolist()
        for name, sign in (("created", -1), ("destroyed", 1))
    }


def _spacing(result: Result) -> tuple[float, ...]:
    """The spacing in the report's unit. On a sphere, it is the mean steps at the equator."""
    if not isinstance(sphere := result.options.domain, Sphere):
        return result.spacing
    degrees = abs(np.diff(sphere.lat).mean()), longitude_step(sphere.lon)
    return tuple(math.radians(step) * sphere.radius for step in degrees)


def report_of(job: Job, result: Result, *, bounds: bool, arrays: bool) -> dict[str, Any]:
    """The report in terms that JSON has. For points, the keys of a grid are empty."""
    settings, spacing = job.settings(), job.options.spacing
    if result.merged:
        cells = dict.fromkeys(("shape", "spacing", "positions"))
        cells["points"] = [len(x.weights) for x in job.arrays]
    else:
        cells = {
            "shape": job.arrays[0].shape,
            "spacing": _spacing(result),
            "positions": list(spacing.values) if isinstance(spacing, Positions) else None,
        }
    return {
        "format_version": FORMAT_VERSION,
        "beckmann_version": __version__,
        "distance": result.deliver(result.distance).tolist(),
        "bounds": [result.deliver(x).tolist() for x in result.bounds] if bounds else None,
        "bounds_are_true": result.is_true_distance,
        **({} if job.options.conserves or result.merged else _paid(result, arrays=arrays)),
        "converged": bool(result.converged.all()),
        **cells,
        "method": result.method,
        "backend": result.place.backend.name,
        "levels": [asdict(level) for level in result.levels],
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
