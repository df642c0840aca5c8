"""Putting inputs on one grid by their coordinates or their labels."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from beckmann._align.data_arrays import Dims, paired, with_grid_last
from beckmann._align.domain import Recipe, check_labels, check_periods, make_domain, on_common_grid
from beckmann._align.indexes import by_equal_labels, by_table_labels, warn_of_uneven
from beckmann._align.inputs import Aligned, Input, has_labels
from beckmann._align.plan import ALIGNED, Alignment, plan_alignment
from beckmann._base.errors import warn
from beckmann._problem.domains import Sphere
from beckmann._problem.options import Options, Positions
from beckmann._raster.axes import without_single_axes
from beckmann._raster.raster import MAX_CELLS, Raster
from beckmann._raster.units import radius_unit, rounded
from beckmann._read.doubts import compare_colours
from beckmann._read.objects import is_picture
from beckmann._read.request import dimensions


def by_coordinates(
    named: Sequence[tuple[str, Any]],
    options: Options,
    *,
    spacing: Any,
    dims: Dims = None,
    recipe: Recipe | None = None,
    max_cells: int = MAX_CELLS,
    same_layers: bool = False,
) -> Aligned:
    """Align by coordinates, or where those describe no regular grid, by equal labels.

    Args:
        named: Each input, after what messages call it.
        options: The checked keywords, but for the spacing.
        spacing: As the user gave it: None, "coords" or numbers.
        dims: The names of the grid's dimensions in DataArrays.
        recipe: For rasters, a domain to make in place of that in `options`.
        max_cells: The limit of the common grid.
        same_layers: Whether to refuse rasters that cover different items of a batch.
    """
    ndim, domain = options.ndim, options.domain
    first, *others = with_grid_last(named, dims=dims, ndim=ndim)
    inputs = [first, *(paired(first, x, by_name=dims is not None) for x in others)]
    if domain is not None:
        check_labels(inputs, domain)
    sphere = recipe.sphere if recipe else isinstance(domain, Sphere)
    asked = isinstance(spacing, str) and spacing == "coords"
    spacing = None if asked else spacing
    # A sphere has its lengths already, and only a raster gives its own unasked.
    rasters_give = spacing is None and any(isinstance(x.given, Raster) for x in inputs)
    in_units = not sphere and (asked or rasters_give)
    try:
        with warnings.catch_warnings():
            # What a reader warns of is the size of the cells, but for pictures, which have none.
            if not in_units and not any(is_picture(x.given) for x in inputs):
                warnings.simplefilter("ignore", UserWarning)
            rasters = [x.raster(ndim) for x in inputs]
    except ValueError:
        if in_units or any(is_picture(x.given) for x in inputs):
            raise
        inputs, ndim = by_equal_labels(inputs, ndim)
        return Aligned(inputs=inputs, options=replace(options, spacing=spacing, ndim=ndim))

    compare_colours(rasters)
    maps = recipe.maps if recipe else {}
    rasters = by_table_labels([*rasters, *maps.values()], spacing_given=spacing is not None)
    rasters, maps = rasters[: len(inputs)], dict(zip(maps, rasters[len(inputs) :], strict=True))
    recipe = recipe and replace(recipe, maps=maps)
    inputs = [
        replace(x, given=raster) if has_labels(x.given) and not x.dims else x
        for x, raster in zip(inputs, rasters, strict=True)
    ]
    plan = partial(
        plan_alignment,
        max_cells=max_cells,
        spacing_given=spacing is not None,
        uneven_latitudes=sphere,
        density=getattr(recipe or domain, "density", False),
        fit=options.fit,
    )
    # Every item of a batch shares the maps, so those then join in a second round.
    later = bool(maps and ndim and ndim < min(raster.values.ndim for raster in rasters))
    found = plan([*rasters, *(() if later else maps.values())])
    count = min(ndim or found.grid.values.ndim, found.grid.values.ndim)
    _check_layers(found, len(inputs), count, same=same_layers)
    inputs, note = list(map(Input.then, inputs, found.moves)), found.note
    rounds = [found]
    if later:
        found = plan([_one_item(found.grid, count), *maps.values()])
        inputs = [x.then(found.moves[0]) for x in inputs]
        note = "; ".join(filter(None, [note, found.note]))
        rounds.append(found)
    grid = found.grid
    resampled = [move for own in rounds for move in own.moves if any(move.shares)]

    if recipe:
        domain, inputs = make_domain(recipe, found, count, inputs, resampled)
    elif domain is not None:
        domain = on_common_grid(domain, grid, rasters, resampled)
    if in_units:
        if asked and grid.unit == "pixel" and grid.origin is None:
            raise ValueError(
                f"spacing='coords' needs coordinates or cell sizes, and {inputs[0].name} and "
                f"{inputs[-1].name} give none; assign coordinates, or pass the spacing as numbers"
            )
        uneven = found.positions
        spacing = grid.spacing[-count:] if uneven is None else Positions(tuple(uneven.tolist()))
    warn_of_uneven(found.positions if spacing is None and not sphere else None)
    options = replace(options, spacing=spacing, ndim=ndim or count, domain=domain)
    if resampled and note.startswith(ALIGNED):
        check_periods(domain, grid, count, resampled)
        note += _effect(rounds, options, grid.unit if in_units else "cells")
        warn(note, UserWarning)
    if note:
        logging.getLogger("beckmann").info("%s", note)
    return Aligned(inputs=inputs, options=options, grid=grid, note=note)


def _effect(rounds: Sequence[Alignment], options: Options, unit: str) -> str:
    """How far resampling can change a distance: by as much as it moves the two inputs."""
    steps, domain = np.array(options.spacing_for(options.ndim or 1)), options.domain
    if isinstance(domain, Sphere):
        steps = np.radians(rounds[-1].grid.spacing[-2:]) * domain.radius
        unit = radius_unit(domain.radius)
    norm, total = 1 if options.metric == "cityblock" else 2, 0.0
    for later, found in enumerate(rounds):
        reach = [[x.reach if x else 0 for x in move.shares[-len(steps) :]] for move in found.moves]
        moved = np.sort(np.linalg.norm(reach * steps, norm, axis=1))
        total += 2 * moved[-1] if later else moved[-2:].sum()
    text = f", which can change the distance by {rounded(total, 3):g} {unit}".rstrip()
    text += "" if options.normalizes or options.per_matched else " for each unit of mass"
    open_ground = domain is None or (domain.walls is None and domain.cost is None)
    return text + (" at most" if open_ground else ", or more with walls or a cost")


def _one_item(grid: Raster, ndim: int) -> Raster:
    """The grid of a batch without the batch's axes."""
    shape = (1,) * (grid.values.ndim - ndim) + grid.values.shape[-ndim:]
    return without_single_axes(replace(grid, values=np.broadcast_to(0.0, shape)), ndim)[0]


def _check_layers(found: Alignment, inputs: int, ndim: int, *, same: bool) -> None:
    """Along an axis of the batch, resampling would mix items, and padding make up empty ones."""
    batch = found.grid.values.shape[:-ndim]
    for move in found.moves[:inputs]:
        if any(move.shares[:-ndim]):
            raise ValueError(
                f"ndim={ndim} compares layer with layer, but the layers of {move.path} lie "
                "elsewhere than another input's; resample it, or leave ndim= out"
            )
        if same and (own := tuple(len(np.unique(i)) for i in move.indices[:-ndim])) != batch:
            raise ValueError(
                f"--ndim {ndim} compares layer with layer, but {move.path} has {dimensions(own)} "
                f"of the {dimensions(batch)} layers that the files cover; crop them to the same "
                "layers, or omit --ndim"
            )
