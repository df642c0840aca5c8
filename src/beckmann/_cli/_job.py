"""From the flags to files on one grid, and how to compare them."""

import argparse
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from beckmann._align import align
from beckmann._align.domain import check_map
from beckmann._base.arrays import Host
from beckmann._base.errors import MassWarning, SpacingWarning, SphereWarning
from beckmann._cli._domain import check_flags, domain_line, recipe_of, settle_domain
from beckmann._problem.lookalikes import warn_of_lookalike
from beckmann._problem.options import Options, Positions
from beckmann._problem.paper_rule import PaperRule
from beckmann._read import Raster, read


@dataclass(frozen=True, kw_only=True)
class Job:
    """Files on one grid, and how to compare them."""

    arrays: list[Host]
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

    def settings(self) -> dict[str, Any]:
        """What decides the result, in terms that JSON has."""
        own = {field.name: getattr(self.options, field.name) for field in fields(Options)}
        del own["callback"], own["threads"], own["domain"]
        if isinstance(own["spacing"], Positions):
            own["spacing"] = {"positions": list(own["spacing"].values)}
        if self.options.domain is not None:  # Only then, so that older records still resume.
            own["domain"] = self.options.domain.digest
        rule = self.options.rule
        return own | {"normalize": self.options.normalizes, "rule": rule and asdict(rule)}


def load(args: argparse.Namespace, paths: Sequence[str]) -> Job:
    """Check the flags, then read every file and put all on one grid."""
    check_flags(args)
    given = {field.name for field in fields(Options)} & set(vars(args)) - {"spacing"}
    options = Options(
        **{name: getattr(args, name) for name in given},
        spacing=args.spacing or 1.0,
        rule=PaperRule() if args.paper_rule else None,
    )
    with warnings.catch_warnings():
        if args.spacing or args.sphere:  # Without the warnings whose remedy is taken.
            warnings.simplefilter("ignore", SphereWarning if args.sphere else SpacingWarning)
        rasters = read_all(args, paths)
        warnings.simplefilter("ignore", MassWarning)  # Walls and costs are no mass.
        recipe = recipe_of(args)
    if args.sphere:
        for raster in rasters:
            check_map(raster)
    names = [raster.path for raster in rasters]
    inputs, found, grid, note = align(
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
        raise ValueError(f"{grid.path} gives its own unit, {grid.unit}; --unit needs --spacing")
    if grid.unit == "pixel" and not (options.ndim or args.table or args.spacing):
        warn_of_lookalike(grid.values.shape, subject="the files have")
    arrays, domain, summary = [x.values() for x in inputs], found.domain, None
    if domain:
        domain, summary = settle_domain(args, domain, list(zip(names, arrays, strict=True)), ndim)
        if domain.walls is not None:
            arrays = [np.where(domain.walls, x.dtype.type(0), x) for x in arrays]
    spacing = args.spacing * ndim if len(args.spacing or ()) == 1 else found.spacing
    return Job(
        arrays=[np.ascontiguousarray(x) for x in arrays],
        nodata_cells=[raster.nodata_cells for raster in rasters],
        names=names,
        options=replace(options, spacing=spacing, domain=domain),
        unit="km" if args.sphere else args.unit or (grid.unit if own_sizes else ""),
        located=grid if own_sizes else None,
        note=note,
        domain_summary=summary,
        domain_line=domain_line(summary, grid, args.spacing) if summary else "",
    )


def read_all(args: argparse.Namespace, paths: Sequence[str]) -> list[Raster]:
    """Each file as it is stored, under a name that tells it from the others."""
    variables, frames, selections = (
        each(flag, getattr(args, flag), len(paths)) for flag in ("variable", "frame", "select")
    )
    shared = ("nodata", "invert", "clip", "table", "decimal", "max_cells")
    common = {name: getattr(args, name) for name in shared}
    rasters = [
        read(path, variable=variable, frame=frame, select=select, **common)
        for path, variable, frame, select in zip(paths, variables, frames, selections, strict=True)
    ]
    selected = [",".join(map("=".join, (picks or {}).items())) for picks in selections]
    varying = [picks for picks in (variables, frames, selected) if len(set(picks)) > 1]
    names = [path + "".join(f"[{picks[k]}]" for picks in varying) for k, path in enumerate(paths)]
    return [replace(x, path=name) for x, name in zip(rasters, names, strict=True)]


def each(flag: str, values: list[Any] | None, count: int) -> list[Any]:
    """A flag's value for each of `count` files."""
    values = values or [None]
    if len(values) not in (1, count):
        raise ValueError(f"--{flag} has {len(values)} values for {count} files; give 1 or {count}")
    return values * (count // len(values))
