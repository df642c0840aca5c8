"""From the flags to files on one grid, and how to compare them."""

import argparse
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from beckmann._align.coordinates import by_coordinates
from beckmann._align.domain import Recipe, check_map
from beckmann._align.inputs import has_points
from beckmann._align.plan import ALIGNED
from beckmann._align.points import as_points
from beckmann._base.errors import MassWarning, SpacingWarning, SphereWarning
from beckmann._base.lazy import is_lazy
from beckmann._cli._domain import check_flags, domain_line, in_degrees, recipe_of, settle_domain
from beckmann._cli._words import tell
from beckmann._problem.lookalikes import warn_of_lookalike
from beckmann._problem.options import Options, Positions
from beckmann._problem.paper_rule import PaperRule
from beckmann._raster.points import Points
from beckmann._raster.projection import sky_projection
from beckmann._raster.raster import stated
from beckmann._raster.units import factor, radius_in, rounded, unit_name
from beckmann._read import MAX_CELLS, Raster, read
from beckmann._read.windows import Windows


@dataclass(frozen=True, kw_only=True)
class Job:
    """Files on one grid, or as points, and how to compare them."""

    arrays: list[Any]
    """Arrays, which are lazy if `windows` read them, or else `Points`."""
    nodata_cells: list[int]
    names: list[str]
    """Each path, with its variable, frame and selection where those differ among the files."""
    options: Options
    unit: str
    located: Raster | None
    """The common grid, if its own cell sizes are in use."""
    note: str
    """One line on how the files were aligned, or nothing."""
    domain_summary: dict[str, Any] | None
    """The domain in terms that JSON has, unless it is the plain box."""
    domain_line: str
    windows: Sequence[Windows] = ()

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
        return own | {"normalize": normalize, "rule": rule and asdict(rule)}


def load(args: argparse.Namespace, paths: Sequence[str], *, number_alone: bool = False) -> Job:
    """Check the flags, then read every file and put all on one grid.

    If the `number_alone` is wanted, large files may be left on disk.
    """
    check_flags(args)
    given = {field.name for field in fields(Options)} & set(vars(args)) - {"spacing"}
    options = Options(
        **{name: getattr(args, name) for name in given},
        spacing=args.spacing or 1.0,
        rule=PaperRule() if args.paper_rule else None,
    )
    whole = args.walls or args.cost or args.unbalanced or args.partial or args.max_cells < MAX_CELLS
    lazy = number_alone and not whole and args.ndim is None
    with warnings.catch_warnings():
        if args.spacing or args.sphere:  # Without the warnings whose remedy is taken.
            warnings.simplefilter("ignore", SphereWarning if args.sphere else SpacingWarning)
        names, readers = zip(*readers_of(args, paths), strict=True)
        windows = [Windows(own) for own in readers] if lazy else []
        files = [x.found for x in windows] or [own() for own in readers]
        warnings.simplefilter("ignore", MassWarning)  # Walls and costs are no mass.
        rasters = [
            replace(x, path=name) if isinstance(x, Raster) else x
            for x, name in zip(files, names, strict=True)
        ]
        rasters = [in_degrees(x) if args.sphere else x for x in rasters]
        unit = _sphere_unit(args, rasters) if args.sphere else ""
        recipe = recipe_of(args, unit)
    if has_points(rasters):
        return _of_points(args, list(zip(names, rasters, strict=True)), options, unit)
    job = _of_grids(args, rasters, options, recipe, unit)
    return replace(job, windows=windows)


def _of_points(
    args: argparse.Namespace, named: Sequence[tuple[str, Any]], options: Options, unit: str
) -> Job:
    for flag in "spacing", "walls", "cost", "periodic", "density", "fit", "save", "plot":
        if getattr(args, flag, None):
            name = next(name for name, x in named if isinstance(x, Points))
            raise ValueError(f"--{flag} is for grids, and {name} lists points; leave it out")
    points = as_points(named, options, radius=radius_in(unit) if args.sphere else None)
    if not args.sphere:
        own, unit = points[0].unit, args.unit or points[0].unit
        scale = _scale(named[0][0], own, unit_name(unit)) if own and args.unit else 1.0
        if scale != 1:
            points = [replace(x, coordinates=x.coordinates * scale) for x in points]
    return Job(
        arrays=points,
        nodata_cells=[getattr(x, "nodata_cells", 0) for _, x in named],
        names=[name for name, _ in named],
        options=options,
        unit=unit,
        located=None,
        note="",
        domain_summary=None,
        domain_line="sphere" * args.sphere,
    )


def _of_grids(
    args: argparse.Namespace,
    rasters: Sequence[Raster],
    options: Options,
    recipe: Recipe | None,
    unit: str,
) -> Job:
    names = [raster.path for raster in rasters]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ALIGNED)  # The note says it.
        inputs, found, grid, note = by_coordinates(
            list(zip(names, rasters, strict=True)),
            options,
            spacing=args.spacing,
            recipe=recipe,
            max_cells=args.max_cells,
            same_layers=True,
        )
    assert grid is not None
    own_sizes, ndim = not (args.spacing or args.sphere), min(found.ndim or 3, grid.values.ndim)
    if args.unit and own_sizes and grid.unit not in ("", "pixel"):
        grid, found = _converted(grid, found, unit_name(args.unit))
    if grid.unit == "pixel" and not (options.ndim or args.table or args.spacing):
        warn_of_lookalike(grid.values.shape, subject="the files have")
    arrays, domain, summary = [x.values(lazy=True) for x in inputs], found.domain, None
    if domain:
        domain, summary = settle_domain(args, domain, list(zip(names, arrays, strict=True)), ndim)
        if domain.walls is not None:
            arrays = [np.where(domain.walls, x.dtype.type(0), x) for x in arrays]
    spacing = args.spacing * ndim if len(args.spacing or ()) == 1 else found.spacing
    return Job(
        arrays=[x if is_lazy(x) else np.ascontiguousarray(x) for x in arrays],
        nodata_cells=[raster.nodata_cells for raster in rasters],
        names=names,
        options=replace(options, spacing=spacing, domain=domain),
        unit=unit or args.unit or (grid.unit if own_sizes else ""),
        located=grid if own_sizes else None,
        note=note,
        domain_summary=summary,
        domain_line=domain_line(summary, grid, args.spacing) if summary else "",
    )


def _sphere_unit(args: argparse.Namespace, rasters: Sequence[Raster]) -> str:
    """That of the distances between these maps, which are checked."""
    rasters = [x for x in rasters if isinstance(x, Raster)]
    for raster in rasters:
        check_map(raster)
    sky = next((x.path for x in rasters if sky_projection(x.crs)), None)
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


def _converted(grid: Raster, options: Options, unit: str) -> tuple[Raster, Options]:
    """The common grid and its spacing in another unit."""
    scale = _scale(grid.path, grid.unit, unit)

    def times(items: Any) -> Any:
        return items and tuple(None if x is None else x * scale for x in items)

    grid = replace(
        grid,
        unit=unit,
        spacing=tuple(map(rounded, times(grid.spacing))),
        origin=times(grid.origin),
        _coordinates=times(stated(grid).coordinates),
    )
    if isinstance(options.spacing, Positions):
        return grid, replace(options, spacing=Positions(times(options.spacing.values)))
    return grid, replace(options, spacing=grid.spacing[-(options.ndim or 0) :])


def readers_of(
    args: argparse.Namespace, paths: Sequence[str]
) -> list[tuple[str, Callable[[], Any]]]:
    """What reads each file as it is stored, after a name that tells it from the others."""
    variables, frames, selections = (
        each(flag, getattr(args, flag), len(paths)) for flag in ("variable", "frame", "select")
    )
    shared = ("nodata", "invert", "clip", "table", "decimal", "max_cells")
    common = {name: getattr(args, name) for name in shared}
    readers = [
        partial(read, path, variable=variable, frame=frame, select=select, **common)
        for path, variable, frame, select in zip(paths, variables, frames, selections, strict=True)
    ]
    selected = [",".join(map("=".join, (picks or {}).items())) for picks in selections]
    varying = [picks for picks in (variables, frames, selected) if len(set(picks)) > 1]
    names = [path + "".join(f"[{picks[k]}]" for picks in varying) for k, path in enumerate(paths)]
    return list(zip(names, readers, strict=True))


def each(flag: str, values: list[Any] | None, count: int) -> list[Any]:
    """A flag's value for each of `count` files."""
    values = values or [None]
    if len(values) not in (1, count):
        raise ValueError(f"--{flag} has {len(values)} values for {count} files; give 1 or {count}")
    return values * (count // len(values))
