"""From inputs that carry labels to plain arrays on one grid, with its spacing."""

import logging
import sys
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from beckmann._align.indexes import by_equal_labels, values_of
from beckmann._align.plan import plan_alignment
from beckmann._base.arrays import Array, Host
from beckmann._problem.axis_labels import Axis, axes_of, check_order
from beckmann._problem.domain_checks import UNEVEN
from beckmann._problem.domains import Domain, Sphere
from beckmann._problem.inputs import as_array
from beckmann._problem.options import Positions
from beckmann._read import Raster, read
from beckmann._read.objects import grid_of, is_labelled, is_picture

COORDS = "coords"


class _Unset(float):
    """A spacing that the user did not give, and that a `Raster` may therefore replace."""


UNIT_SPACING, ON_SPHERE = _Unset(1.0), _Unset(1.0)


def is_data_array(x: object) -> bool:
    """Whether `x` is an xarray DataArray. xarray is not imported for the question."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(x, xarray.DataArray)


def has_labels(*inputs: object) -> bool:
    """Whether any input is more than its numbers."""
    return any(type(x) is not np.ndarray and (is_labelled(x) or is_picture(x)) for x in inputs)


class Input(NamedTuple):
    """One input, with what messages call it."""

    name: str
    given: Any
    dims: tuple[Hashable, ...] | None = None
    """For a DataArray, the dimensions of its grid, which are its last."""


@dataclass(frozen=True, kw_only=True)
class CommonGrid:
    """How some inputs come to lie on one grid."""

    spacing: Any
    ndim: int
    arrays: Sequence[Any]
    """Each input's values, not yet aligned, and for a DataArray not yet computed."""
    steps: Sequence[Callable[[Host], Host]]
    """What aligns the trailing axes of each."""
    coordinates: Sequence[Host | None] | None = None
    """Those of the common grid, where they are known."""

    def plain(self, names: Sequence[str]) -> list[Array]:
        """The aligned arrays."""
        return [
            step(as_array(name, x))
            for name, x, step in zip(names, self.arrays, self.steps, strict=True)
        ]


def common_grid(
    inputs: Sequence[Input], *, spacing: Any, ndim: int | None, domain: Domain | None
) -> CommonGrid:
    """Align by coordinates, or where those describe no regular grid, by equal labels."""
    if domain is not None:
        _check_labels(inputs, domain)
    asked = isinstance(spacing, str) and spacing == COORDS
    if isinstance(domain, Sphere) and (asked or spacing is UNIT_SPACING):
        asked, spacing = False, ON_SPHERE  # It has the coordinates already.
    in_units = asked or (
        spacing is UNIT_SPACING and any(isinstance(x.given, Raster) for x in inputs)
    )
    try:
        with warnings.catch_warnings():
            if not in_units:  # What a reader warns of is the size of the cells.
                warnings.simplefilter("ignore", UserWarning)
            rasters = [_raster(x, ndim) for x in inputs]
    except ValueError:
        if in_units or any(is_picture(x.given) for x in inputs):
            raise
        arrays = [x.given.data if x.dims else values_of(x.given) for x in inputs]
        count = len(inputs[0].dims or ()) or ndim or np.ndim(arrays[0])
        steps = by_equal_labels([(x.name, x.given) for x in inputs], count)
        return CommonGrid(spacing=spacing, ndim=count, arrays=arrays, steps=steps)

    alignment = plan_alignment(
        rasters,
        spacing_given=not asked and spacing is not UNIT_SPACING and spacing is not ON_SPHERE,
        uneven_latitudes=isinstance(domain, Sphere),
    )
    if alignment.note:
        logging.getLogger("beckmann").info("%s", alignment.note)
    grid = alignment.grid
    if isinstance(domain, Sphere):
        _check_places(grid, domain)
    count = min(ndim or grid.values.ndim, grid.values.ndim)
    if asked and grid.unit == "pixel" and grid.origin is None:
        raise ValueError(
            f"spacing='coords' needs coordinates or cell sizes, and {inputs[0].name} and "
            f"{inputs[-1].name} give none; assign coordinates, or pass the spacing as numbers"
        )
    if in_units:
        uneven = alignment.positions
        spacing = grid.spacing[-count:] if uneven is None else Positions(tuple(uneven.tolist()))
    return CommonGrid(
        spacing=spacing,
        ndim=ndim or count,
        arrays=[_values(x, raster) for x, raster in zip(inputs, rasters, strict=True)],
        steps=[partial(alignment.apply, k) for k in range(len(inputs))],
        coordinates=grid._coordinates,
    )


def _check_labels(inputs: Sequence[Input], domain: Domain) -> None:
    """The first input with labels sets the order of the cells, which the domain must share."""
    name, axes = next(((x.name, own) for x in inputs if (own := axes_of(x.given))), ("", ()))
    for part, own in domain.labels.items():
        check_order(part, own, name, axes)
    if isinstance(domain, Sphere):
        places = [Axis(None, domain.lat), Axis(None, domain.lon)]
        check_order(name, axes[-2:], "the sphere's lat and lon", places)


def _check_places(grid: Raster, sphere: Sphere) -> None:
    """Refuse a sphere whose rows or columns are not where the inputs say that theirs are."""
    if grid.unit != "degree" or grid._coordinates is None:
        return
    for name, stated, own in zip(
        ("lon", "lat"), grid._coordinates[::-1], (sphere.lon, sphere.lat), strict=False
    ):
        if stated is not None and len(stated) == len(own):
            apart = np.abs((stated - own + 180) % 360 - 180).max()
            if apart > UNEVEN * np.abs(np.diff(own)).min():
                raise ValueError(
                    f"the sphere's {name} runs from {own[0]:g} to {own[-1]:g}, but that axis of "
                    f"{grid.path} from {stated[0]:g} to {stated[-1]:g}; make the Sphere from the "
                    "first input's coordinates, with latitudes along the rows"
                )


def _raster(x: Input, ndim: int | None) -> Raster:
    """Where the cells of an input are, as far as it tells."""
    if x.dims:
        return grid_of(x.given, x.dims, x.name)
    if isinstance(x.given, Raster):
        return x.given
    shape = np.shape(x.given) if not is_picture(x.given) else ()
    if has_labels(x.given):
        if ndim and len(shape) > ndim:
            raise ValueError(f"{x.name} is a batch, whose coordinates only a DataArray can give")
        return replace(read(x.given), path=x.name)
    shape = shape[-ndim:] if ndim else shape
    return Raster(
        values=np.broadcast_to(0.0, shape),
        spacing=(1.0,) * len(shape),
        unit="pixel",
        origin=None,
        nodata_cells=0,
        path=x.name,
    )


def _values(x: Input, raster: Raster) -> Any:
    if x.dims:
        return x.given.data
    return raster.values if has_labels(x.given) else x.given
