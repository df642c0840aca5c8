"""The dimensions of DataArrays: which are the grid, how others pair up, and labelled results."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from beckmann._align.indexes import reordering
from beckmann._align.inputs import Input
from beckmann._base.arrays import Array, Host
from beckmann._base.lazy import computed
from beckmann._raster.placement import Placement
from beckmann._read.objects import is_a
from beckmann._read.tables.data_frames import without_totals

Dims = Hashable | Sequence[Hashable]
FLUX_DIM = "component"
"""The dimension of a labelled flux that tells along which of `dims` it runs."""


def is_data_array(x: object) -> bool:
    """Whether `x` is an xarray DataArray. xarray is not imported for the question."""
    return is_a(x, "xarray", "DataArray")


def with_grid_last(
    inputs: Sequence[tuple[str, Any]], *, dims: Dims, ndim: int | None
) -> list[Input]:
    """Each named input with the dimensions of its grid, by `dims` or else like the first's."""
    if dims is not None:
        names = tuple(dims) if isinstance(dims, list | tuple) else (dims,)
        _check_dims(inputs, names, ndim)
    else:
        model = next((x for _, x in inputs if is_data_array(x)), None)
        names = () if model is None else model.dims[-(ndim or model.ndim) :]
    found = []
    for name, x in inputs:
        if not is_data_array(x):
            found.append(Input(name=name, given=without_totals(x, name)))
            continue
        if (dims is not None or ndim) and set(names) <= set(x.dims):
            x = x.transpose(..., *names)
        count = len(names) if dims is not None else ndim or x.ndim
        found.append(Input(name=name, given=x, dims=x.dims[-count:]))
    return found


def _check_dims(
    inputs: Sequence[tuple[str, Any]], dims: tuple[Hashable, ...], ndim: int | None
) -> None:
    if not 1 <= len(set(dims)) == len(dims) <= 3:
        raise ValueError(f"dims must name one to three different dimensions, got {dims!r}")
    if ndim not in (None, len(dims)):
        raise ValueError(f"dims names {len(dims)} dimensions but ndim is {ndim}; leave ndim out")
    for name, x in inputs:
        if not is_data_array(x):
            raise TypeError(
                f"dims names dimensions of xarray DataArrays, but {name} is of type "
                f"{type(x).__name__}; convert it, or use ndim for the trailing axes"
            )
        if missing := [dim for dim in dims if dim not in x.dims]:
            raise ValueError(
                f"dims has {missing[0]!r}, but the dimensions of {name} are {x.dims}; "
                "choose among those, or rename them"
            )


def paired(a: Input, b: Input, *, by_name: bool) -> Input:
    """`b` with its batch in the order of `a`'s. Unless `by_name`, other labels pair by position."""
    if not (a.dims and b.dims) or a.given.ndim == len(a.dims):
        return b
    batch, x = a.given.dims[: -len(a.dims)], b.given
    if set(batch) == set(x.dims[: -len(b.dims)]):
        x = x.transpose(*batch, ...)
    for dim in set(batch) & set(x.dims) & set(a.given.indexes) & set(x.indexes):
        places = reordering(a.given.indexes[dim], x.indexes[dim])
        if places is None and by_name:
            raise ValueError(
                f"a and b have different labels along {dim!r}, so their items do not pair up; "
                "use xarray.align, drop that coordinate to pair by position, or rename it in one "
                "to get all pairs"
            )
        if places is not None and (np.diff(places) != 1).any():
            x = x.isel({dim: places})
    return replace(b, given=x)


def over_the_batch(function: Callable[[Array, Array], Host], inputs: Sequence[Input]) -> Any:
    """One number for each pair of grids, as a DataArray. It is lazy if an input is."""
    import xarray

    single = all(x.given.dtype in (np.float16, np.float32) for x in inputs)

    def block(*arrays: Host) -> Host:
        return np.asarray(function(*map(Input.moved, inputs, arrays)))

    whole = (
        x.given.chunk(dict.fromkeys(x.dims, -1)) if x.given.chunks else x.given for x in inputs
    )
    return xarray.apply_ufunc(
        block,
        *whole,
        input_core_dims=[x.dims for x in inputs],
        exclude_dims=set(inputs[0].dims),
        dask="parallelized",
        output_dtypes=[np.float32 if single else np.float64],
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    ).rename("distance")


@dataclass(frozen=True, kw_only=True)
class DataArrayLabels:
    """Makes DataArrays of a solution's arrays."""

    batch: Any
    """A DataArray with the dimensions and coordinates of the batch."""
    dims: tuple[Hashable, ...]
    coordinates: dict[Hashable, Host]

    def __call__(self, x: Array) -> Any:
        import xarray

        extra = np.ndim(x) - self.batch.ndim
        dims = (FLUX_DIM, *self.dims)[-extra:] if extra else ()
        known = {**self.coordinates, FLUX_DIM: list(self.dims)}
        coords = {**self.batch.coords, **{dim: known[dim] for dim in dims if dim in known}}
        return xarray.DataArray(x, dims=(*self.batch.dims, *dims), coords=coords)


def broadcast(
    inputs: Sequence[Input], grid: Placement | None, *, lazy: bool = False
) -> tuple[list[Array], DataArrayLabels]:
    """Plain, aligned arrays whose batches broadcast by position, and the labels for results."""
    import xarray

    dims = inputs[0].dims
    firsts = (x.given.isel(dict.fromkeys(dims, 0), drop=True) for x in inputs)
    batch = xarray.apply_ufunc(
        np.logical_or, *(x.copy(data=np.zeros(x.shape, bool)) for x in firsts)
    )
    arrays = []
    for x in inputs:
        own = x.given.expand_dims([dim for dim in batch.dims if dim not in x.given.dims])
        arrays.append(x.moved(own.transpose(*batch.dims, *dims).data, lazy=lazy))
    model, coordinates = inputs[0].given, {}
    for k, dim in enumerate(dims):
        listed = grid.centres(k) if grid else None
        if listed is not None:
            coordinates[dim] = listed
        elif dim in model.indexes and model.sizes[dim] == arrays[0].shape[k - len(dims)]:
            coordinates[dim] = model.indexes[dim]
    return arrays, DataArrayLabels(batch=batch, dims=dims, coordinates=coordinates)


def _counting_dim(name: str, stack: Any, dims: Dims) -> Hashable:
    """The dimension of a stack that counts its images."""
    (own,) = with_grid_last([(name, stack)], dims=dims, ndim=None if dims else stack.ndim - 1)
    if len(own.dims) != stack.ndim - 1:
        raise ValueError(
            f"{name} has the dimensions {stack.dims}, but needs exactly one beside the grid's, "
            "which counts images; use its stack or isel method"
        )
    return own.given.dims[0]


def images_of(name: str, stack: Any, *, dims: Dims) -> list[Any]:
    """The images of a DataArray."""
    return list(computed(name, stack).transpose(_counting_dim(name, stack, dims), ...))


def labelled_matrix(values: Host, rows: Any, columns: Any, *, dims: Dims) -> Any:
    """A distance matrix with the labels of its two stacks, where those are DataArrays."""
    import xarray

    names, coords = [], {}
    for stack in (rows, columns):
        own = _counting_dim("stack", stack, dims) if is_data_array(stack) else "item"
        names.append(f"{own}_other" if own in names else own)
        if is_data_array(stack) and own in stack.indexes:
            coords[names[-1]] = stack[own].to_numpy()
    return xarray.DataArray(values, dims=names, coords=coords, name="distance")
