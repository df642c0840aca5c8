"""Putting inputs on one grid by their coordinates or their labels."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from beckmann._align.data_arrays import Dims, paired, with_grid_last
from beckmann._align.domain import Recipe, check_labels, check_periods, make_domain, on_common_grid
from beckmann._align.indexes import by_equal_labels, by_table_labels, warn_of_uneven
from beckmann._align.inputs import Aligned, Input, has_points
from beckmann._align.plan import Alignment, plan_alignment
from beckmann._align.points import as_points, lie_as_points
from beckmann._base.errors import InputError, NoGridError, emit, notify
from beckmann._base.text import dimensions
from beckmann._problem.domains import Sphere
from beckmann._problem.options import Options, Positions
from beckmann._raster.raster import MAX_CELLS, Raster, placement_of
from beckmann._raster.units import radius_unit, rounded
from beckmann._read.doubts import compare_colours
from beckmann._read.objects import is_picture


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
    """Align inputs by their coordinates, or where those describe no regular grid, by equal labels.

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
    sphere = recipe.sphere if recipe else isinstance(domain, Sphere)
    asked = isinstance(spacing, str) and spacing == "coords"
    spacing = None if asked else spacing
    radius = recipe.radius if recipe and sphere else None
    to_points = partial(as_points, options=options, radius=radius, spacing=spacing, dims=dims)
    if has_points(x.given for x in inputs):
        return to_points([x.as_read(None) for x in inputs])
    if domain is not None:
        check_labels(inputs, domain)
    # A sphere has its lengths already, and only a raster gives its own unasked.
    rasters_give = spacing is None and any(isinstance(x.given, Raster) for x in inputs)
    in_units = not sphere and (asked or rasters_give)
    needs_a_grid = in_units or any(is_picture(x.given) for x in inputs)
    try:
        read = [x.as_read(ndim) for x in inputs]
        grids = [x.placement(ndim) for x in read]
    except NoGridError:
        if needs_a_grid:
            raise
        inputs, ndim = by_equal_labels(inputs, ndim)
        return Aligned(inputs=inputs, options=replace(options, spacing=spacing, ndim=ndim))
    # What a reader warns of is the size of the cells, but for pictures, which have none.
    emit(caution for x in read for caution in x.cautions if needs_a_grid)
    compare_colours([x.given for x in read if isinstance(x.given, Raster)], count=len(read))
    has_own_sphere = isinstance(domain, Sphere) and grids[0].shape[-2:] == (
        len(domain.lat),
        len(domain.lon),
    )
    if lie_as_points(
        grids, on_sphere=sphere and not has_own_sphere, spacing_given=spacing is not None
    ):
        return to_points(read)

    maps = recipe.maps if recipe else {}
    grids += map(placement_of, maps.values())
    grids, reorderings = by_table_labels(grids, spacing_given=spacing is not None)
    inputs = [*read, *(Input(name=x.path, given=x) for x in maps.values())]
    inputs, own = list(map(Input.then, inputs, reorderings)), len(read)
    plan = partial(
        plan_alignment,
        max_cells=max_cells,
        spacing_given=spacing is not None,
        uneven_latitudes=sphere,
        density=getattr(recipe or domain, "density", False),
        fit=options.fit,
    )
    # Every item of a batch shares the maps, so those then join in a second round.
    later = bool(maps and ndim and ndim < min(x.ndim for x in grids[:own]))
    rounds = [found := plan(grids[:own] if later else grids)]
    count = min(ndim or found.grid.ndim, found.grid.ndim)
    _check_layers(found, own, count, same=same_layers)
    inputs[: len(found.moves)] = map(Input.then, inputs, found.moves)
    if later:
        rounds.append(
            found := plan([found.grid.along(range(found.grid.ndim)[-count:]), *grids[own:]])
        )
        inputs = list(map(Input.then, inputs, [found.moves[0]] * own + [*found.moves[1:]]))
    grid, note = found.grid, "; ".join(filter(None, (x.note for x in rounds)))
    resampled = [move for x in rounds for move in x.moves if any(move.shares)]

    if recipe:
        domain, inputs = make_domain(recipe, grid, count, inputs, resampled)
    elif domain is not None:
        domain = on_common_grid(domain, grid, grids, resampled)
    if in_units:
        if asked and grid.unit == "pixel" and grid.origin is None:
            raise InputError(
                "`spacing='coords'` needs coordinates or cell sizes, and {first} and {last} "
                "give none; assign coordinates, or pass the spacing as numbers",
                first=inputs[0].name,
                last=inputs[-1].name,
            )
        uneven = found.positions
        spacing = grid.spacing[-count:] if uneven is None else Positions(tuple(uneven.tolist()))
    warn_of_uneven(found.positions if spacing is None and not sphere else None)
    options = replace(options, spacing=spacing, ndim=ndim or count, domain=domain)
    if is_resampled := bool(resampled) and not found.is_fitted:
        check_periods(domain, grid, count, resampled)
        note += _effect(rounds, options, grid.unit if in_units else "cells")
    if note:
        notify("{note}", note=note)
    return Aligned(inputs=inputs, options=options, grid=grid, note=note, is_resampled=is_resampled)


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


def _check_layers(found: Alignment, inputs: int, ndim: int, *, same: bool) -> None:
    """Along an axis of the batch, resampling would mix items, and padding make up empty ones."""
    batch = found.grid.shape[:-ndim]
    for move in found.moves[:inputs]:
        if any(move.shares[:-ndim]):
            raise InputError(
                "`ndim={ndim}` compares layer with layer, but the layers of {path} lie elsewhere "
                "than another input's; resample it, or leave `ndim=` out",
                ndim=ndim,
                path=move.path,
            )
        if same and (own := tuple(len(np.unique(i)) for i in move.indices[:-ndim])) != batch:
            raise ValueError(
                f"--ndim {ndim} compares layer with layer, but {move.path} has {dimensions(own)} "
                f"of the {dimensions(batch)} layers that the files cover; crop them to the same "
                "layers, or omit --ndim"
            )
