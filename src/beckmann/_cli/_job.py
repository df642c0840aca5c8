"""From the flags to files on one grid, and how to compare them."""

import argparse
import contextlib
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from beckmann._align.coordinates import by_coordinates
from beckmann._align.domain import check_map
from beckmann._align.inputs import has_points
from beckmann._base.errors import emit
from beckmann._base.lazy import is_lazy
from beckmann._cli._domain import check_flags, domain_line, recipe_of, settle_domain
from beckmann._cli._files import read_file, requests_of
from beckmann._cli._words import tell
from beckmann._problem.lookalikes import warn_of_lookalike
from beckmann._problem.options import Options, Positions
from beckmann._problem.paper_rule import PaperRule
from beckmann._raster.placement import Placement
from beckmann._raster.points import Points
from beckmann._raster.projection import sky_projection
from beckmann._raster.raster import MAX_CELLS, Raster, placement_of
from beckmann._raster.units import factor, unit_name
from beckmann._read.request import Request

SMALL_JOB = 2**18
"""NumPy solves photographs of this many cells, over all pairs, sooner than Numba loads.
Between points, a pair of two points counts as a cell."""


@dataclass(frozen=True, kw_only=True)
class Job:
    """Files on one grid, or as points, and how to compare them."""

    arrays: list[Any]
    """Arrays, which are lazy if they are still on disk, or else `Points`."""
    nodata_cells: list[int]
    names: list[str]
    """Each path, with its variable, frame and selection where those differ among the files."""
    options: Options
    backend: str
    """The backend that was asked for. `options` has the one in use."""
    unit: str
    note: str
    """One line on how the files were aligned, or nothing."""
    requests: Sequence[tuple[str, Request]]
    """Each file's path, and what it was read with."""
    located: Placement | None = None
    """The common grid, if its own cell sizes are in use."""
    domain_summary: dict[str, Any] | None = None
    """The domain in terms that JSON has, unless it is the plain box."""
    domain_line: str = ""

    def after_windows(self) -> "Job":
        """The job with what only the values of large files showed, once those have been read."""
        for path, request in self.requests:
            emit(request.named_cautions(path))
        later = (sum(x.nodata_in_windows.values()) for _, x in self.requests)
        return replace(self, nodata_cells=list(map(max, self.nodata_cells, later)))

    def tell_of_nodata(self) -> None:
        """For an output that has no room for their count."""
        if blank := sum(self.nodata_cells):
            tell(f"{blank} no-data cells in all hold no mass")

    def settings(self) -> dict[str, Any]:
        """What decides the result, in terms that JSON has."""
        own = {field.name: getattr(self.options, field.name) for field in fields(Options)}
        del own["callback"], own["threads"], own["domain"]
        if isinstance(own["spacing"], Positions):
            own["spacing"] = {"positions": list(own["spacing"].values)}
        # These three stand only where they are given, so that older records still resume.
        own = {name: x for name, x in own.items() if x or name not in ("fit", "partial")}
        if self.options.domain is not None:
            own["domain"] = self.options.domain.digest
        rule, normalize = self.options.rule, self.options.normalizes or self.options.per_matched
        return own | {
            "backend": self.backend,
            "normalize": normalize,
            "rule": rule and asdict(rule),
        }


def load(
    args: argparse.Namespace, paths: Sequence[str], *, files: contextlib.ExitStack | None = None
) -> Job:
    """Check the flags, then read every file and put all on one grid, or in one space as points.

    With `files`, which will close them, large files may be left on disk.
    """
    check_flags(args)
    given = {field.name for field in fields(Options)} & set(vars(args)) - {"spacing"}
    options = Options(
        **{name: getattr(args, name) for name in given},
        spacing=args.spacing or 1.0,
        rule=PaperRule() if args.paper_rule else None,
    )
    is_whole = args.walls or args.cost or args.max_cells < MAX_CELLS or not options.conserves
    files = None if is_whole or options.ndim else files
    names, requests = zip(*requests_of(args, paths), strict=True)
    inputs = [read_file(args, *x, files=files) for x in zip(paths, requests, strict=True)]
    inputs = [
        replace(x, path=k) if isinstance(x, Raster) else x
        for k, x in zip(names, inputs, strict=True)
    ]
    unit = _sphere_unit(args, inputs) if args.sphere else ""
    if has_points(inputs):
        _refuse_grid_flags(
            args, next(k for k, x in zip(names, inputs, strict=True) if has_points([x]))
        )
    aligned = by_coordinates(
        list(zip(names, inputs, strict=True)),
        options,
        spacing=args.spacing,
        recipe=recipe_of(args, unit),
        max_cells=args.max_cells,
        same_layers=True,
    )
    job = Job(
        arrays=aligned.arrays(lazy=True),
        nodata_cells=[getattr(x, "nodata_cells", 0) for x in inputs],
        names=list(names),
        options=options,
        backend=options.backend,
        unit=unit,
        note=aligned.note,
        requests=list(zip(paths, requests, strict=True)),
    )
    if aligned.grid is None:
        return _with_backend(_of_points(args, job))
    is_table = any(x.notes["source"].format in ("text", "xlsx") for x in requests)
    if aligned.grid.unit == "pixel" and not (options.ndim or args.table or is_table):
        warn_of_lookalike(
            job.arrays[0], None, subject="the files have", has_spacing=bool(args.spacing)
        )
    return _with_backend(_of_grids(args, job, aligned.grid, aligned.options))


def _with_backend(job: Job) -> Job:
    """The job on NumPy if it is small. Its size alone decides, so its digits never vary."""
    sizes = [len(x.weights) ** 2 if isinstance(x, Points) else x.size for x in job.arrays]
    is_small = max(sizes) * math.comb(len(sizes), 2) <= SMALL_JOB
    if is_small and job.options.backend == "auto" and job.options.device is None:
        return replace(job, options=replace(job.options, backend="numpy"))
    return job


def _refuse_grid_flags(args: argparse.Namespace, name: str) -> None:
    for flag in "spacing", "walls", "cost", "periodic", "density", "fit", "save", "plot":
        if getattr(args, flag, None):
            raise ValueError(f"--{flag} is for grids, and {name} lists points; leave it out")


def _of_points(args: argparse.Namespace, job: Job) -> Job:
    """The job in the unit that is asked for."""
    _refuse_grid_flags(args, job.names[0])
    if args.sphere:
        return replace(job, domain_line="sphere")
    points, own = job.arrays, job.arrays[0].unit
    if own and args.unit and (scale := _scale(job.names[0], own, unit_name(args.unit))) != 1:
        points = [replace(x, coordinates=x.coordinates * scale) for x in points]
    return replace(job, arrays=points, unit=args.unit or own)


def _of_grids(args: argparse.Namespace, job: Job, grid: Placement, found: Options) -> Job:
    """The job with the unit, the spacing and the domain of its common grid."""
    own_sizes, ndim = not (args.spacing or args.sphere), min(found.ndim or 3, grid.ndim)
    spacing = args.spacing * ndim if len(args.spacing or ()) == 1 else found.spacing
    if args.unit and own_sizes and grid.unit not in ("", "pixel"):
        scale = _scale(grid.path, grid.unit, unit_name(args.unit))
        grid = grid.converted(unit_name(args.unit), scale)
        if isinstance(spacing, Positions):
            spacing = Positions(tuple(x * scale for x in spacing.values))
        else:
            spacing = grid.spacing[-ndim:]
    arrays, domain = job.arrays, found.domain
    if domain:
        domain, summary = settle_domain(
            args, domain, list(zip(job.names, arrays, strict=True)), ndim
        )
        job = replace(
            job, domain_summary=summary, domain_line=domain_line(summary, grid, args.spacing)
        )
        if domain.walls is not None:
            arrays = [np.where(domain.walls, x.dtype.type(0), x) for x in arrays]
    return replace(
        job,
        arrays=[x if is_lazy(x) else np.ascontiguousarray(x) for x in arrays],
        options=replace(job.options, spacing=spacing, domain=domain),
        unit=job.unit or args.unit or (grid.unit if own_sizes else ""),
        located=grid if own_sizes else None,
    )


def _sphere_unit(args: argparse.Namespace, inputs: Sequence[Any]) -> str:
    """The unit of the distances between these maps, which are checked."""
    grids = [placement_of(x) for x in inputs if isinstance(x, Raster)]
    for grid in (x for x in grids if x.curved is None):
        check_map(grid)
    sky = next((x.path for x in grids if sky_projection(x.crs)), None)
    unit = unit_name(args.unit or "") or ("degree" if sky else "km")
    if sky and unit != "degree":
        raise ValueError(f"{sky} is a map of the sky, which has no {unit}; leave --unit out")
    return unit


def _scale(name: str, own: str, unit: str) -> float:
    if not unit or (scale := factor(own, unit)) is None:
        remedy = "add --sphere" if own == "degree" else "choose a unit of its kind"
        raise ValueError(
            f"{name} is in {own}, which --unit cannot convert to that; {remedy}, or "
            "leave --unit out"
        )
    return scale
