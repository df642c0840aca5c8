"""What `beckmann distance` reports, as JSON and as text."""

import math
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from beckmann._cli._arguments import Job
from beckmann._cli._output import FORMAT_VERSION
from beckmann._cli._words import legible
from beckmann._problem.domain_checks import longitude_step
from beckmann._problem.domains import Sphere
from beckmann._problem.options import Positions
from beckmann._problem.progress import Level
from beckmann._solve.grid_error import is_short, may_be_off
from beckmann._solve.number import settle
from beckmann._solve.pipeline import Setup
from beckmann._solve.result import Result
from beckmann._solve.solution import Solution
from beckmann._version import __version__


class Findings(NamedTuple):
    """What the report takes from a solve."""

    distance: Any
    is_true: bool
    may_be_off: bool
    levels: tuple[Level, ...]
    totals: dict[str, Any]
    """The mass created and destroyed, where it has a price."""
    bounds: list[Any] | None = None
    converged: bool = True
    method: str = "prox-pdhg"


def from_a_coarse_level(setup: Setup) -> Findings | None:
    """None unless coarse levels settle every item."""
    found, layout = settle(setup), setup.layout
    if found is None or np.isnan(found.distance).any():
        return None
    return Findings(
        distance=found.distance.astype(layout.dtype).reshape(layout.batch).tolist(),
        is_true=setup.geometry.is_graph,
        may_be_off=bool(is_short(found.mean_move, setup.geometry).any()),
        levels=tuple(
            replace(own, shape=setup.geometry.unsqueeze(own.shape, len(layout.grid)))
            for own in found.levels
        ),
        totals={},
    )


def changes(job: Job, solution: Solution) -> dict[str, Any]:
    """The mass that is created and destroyed in each cell, where it has a price."""
    names = ("created", "destroyed") if job.options.unbalanced else ()
    return {name: getattr(solution, name) for name in names}


def findings(job: Job, result: Result, *, bounds: bool, arrays: bool) -> Findings:
    """Those of a full solve. With `arrays`, the totals are those of the solution's own."""
    totals = {}
    if job.options.unbalanced:
        unmoved = result.unmoved if arrays else result.roughly_unmoved()
        totals = {"created": np.maximum(-unmoved, 0), "destroyed": np.maximum(unmoved, 0)}
    solution, grid = Solution(result), tuple(range(-len(result.spacing), 0))
    return Findings(
        distance=solution.distance.tolist(),
        is_true=result.is_true,
        may_be_off=bool(result.per_item(may_be_off).any()),
        levels=solution.levels,
        totals={k: x.sum(axis=grid, dtype=float).tolist() for k, x in totals.items()},
        bounds=[x.tolist() for x in solution.bounds()] if bounds else None,
        converged=solution.converged,
        method=solution.method,
    )


def _spacing(setup: Setup) -> tuple[float, ...]:
    """In the report's unit. On a sphere, the mean steps as they would be at the equator."""
    if not isinstance(sphere := setup.options.domain, Sphere):
        return setup.options.spacing_for(len(setup.layout.grid))
    degrees = abs(np.diff(sphere.lat).mean()), longitude_step(sphere.lon)
    return tuple(math.radians(step) * sphere.radius for step in degrees)


def report_of(job: Job, setup: Setup, found: Findings) -> dict[str, Any]:
    """The report in terms that JSON has."""
    settings, spacing = job.settings(), job.options.spacing
    return {
        "format_version": FORMAT_VERSION,
        "beckmann_version": __version__,
        "distance": found.distance,
        "bounds": found.bounds,
        "bounds_are_true": found.is_true,
        "unit": legible(job.unit),
        "metric": settings["metric"],
        "normalized": settings["normalize"],
        "unbalanced": settings["unbalanced"],
        **found.totals,
        "converged": found.converged,
        "shape": job.rasters[0].values.shape,
        "spacing": _spacing(setup),
        "positions": list(spacing.values) if isinstance(spacing, Positions) else None,
        "alignment": legible(job.note),
        "domain": job.setting.summary if job.setting else None,
        "files": [legible(name) for name in job.names],
        "nodata_cells": [raster.nodata_cells for raster in job.rasters],
        "method": found.method,
        "backend": setup.place.backend.name,
        "levels": [asdict(level) for level in found.levels],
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
