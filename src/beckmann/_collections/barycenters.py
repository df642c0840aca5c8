"""The barycenter of many images."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, Unpack

import numpy as np

from beckmann._align import align
from beckmann._align.data_arrays import Dims
from beckmann._align.inputs import has_points
from beckmann._base.arrays import Array, Host
from beckmann._base.errors import InputError, warn
from beckmann._base.machine import check_memory
from beckmann._base.messages import option_named
from beckmann._base.progress_bar import progress_of
from beckmann._collections import collect
from beckmann._collections.matrix import common_layout
from beckmann._engine.request import Request, Source
from beckmann._grid.input_passes import Summary
from beckmann._problem.inputs import as_array, deliver, working_copy
from beckmann._problem.keywords import BarycenterKeywords
from beckmann._problem.options import Options, from_keywords
from beckmann._problem.problem import DIFFERENCE_ROUNDINGS, EPS
from beckmann._problem.progress import Progress
from beckmann._problem.value_checks import check_values
from beckmann._solvers.iterative.median import Median
from beckmann._solvers.iterative.multilevel import Multilevel, Start, StoppingRule
from beckmann._solvers.iterative.precision import works_in_float32
from beckmann._solvers.iterative.stage import hierarchy_for
from beckmann.backend._registry import Place, load, owner

_FREE = BarycenterKeywords.__optional_keys__
"""The options that may have any value."""
_ALSO = {"normalize": True, "method": "prox-pdhg"}
"""The one value that some other options may have, beside their default."""


def barycenter(
    images: Any,
    weights: Any = None,
    *,
    progress: bool | Callable[[int, int], object] = False,
    dims: Dims = None,
    **options: Unpack[BarycenterKeywords],
) -> Array:
    """The image of unit mass that minimises `sum(weights[i] * distance(images[i], centre))`.

    It is a median, and not the W2 barycenter: it ignores outliers, and need not be unique. An image
    with half of the weight or more is itself the answer. `tol` is the share by which its sum
    may exceed the least one. The result carries no gradient.

    Args:
        images: An array whose first axis counts n images, or a list of them. Each is scaled to unit
            mass. Images that say where their cells are get aligned, all on one grid.
        weights: n numbers, none negative. Only their ratios count. By default they are equal.
        progress: True for a bar on stderr, or a function of (levels done, levels in all).
        dims: The names of the grid's dimensions in a DataArray with one more, which counts images.
        **options: Those keywords of `solve` that have a meaning here.

    Returns:
        An array of the grid's shape in the inputs' library, not negative and of unit mass.

    Examples:
        >>> barycenter([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
        array([0., 1., 0., 0.])
    """
    named = collect("images", images, dims=dims)
    check_supported(from_keywords({**options, "spacing": None}), named)
    shares = shares_of(weights, len(named))
    aligned = align(named, options, dims=dims, subject="the images have")
    names = [name for name, _ in named]
    return centre_of(aligned.arrays(), names, shares, aligned.options, progress=progress)


def check_supported(options: Options, named: Sequence[tuple[str, Any]] = ()) -> None:
    """Refuse every option that is not known to work, and points."""
    for field in fields(Options):
        name, value = field.name, getattr(options, field.name)
        if name not in _FREE and value not in (field.default, _ALSO.get(name, field.default)):
            given = option_named(name, f"={value!r}" * isinstance(value, str | bool | float))
            raise InputError("{given} does not work for a barycenter; leave it out", given=given)
    for name, x in named:
        if has_points([x]):
            raise ValueError(
                f"{name} lists points, but a barycenter needs a grid; bin them into an image"
            )


def shares_of(weights: Any, count: int, name: str = "weights") -> Host:
    """Check the weights of `count` images, and scale them to a sum of one."""
    x = np.ones(count) if weights is None else as_array(name, weights)
    if tuple(x.shape) != (count,):
        raise ValueError(
            f"{name} must hold one number for each of the {count} images, "
            f"got shape {tuple(x.shape)}"
        )
    x = owner(x).detach(x)
    x = np.array([float(x[k]) for k in range(count)])
    if not (np.isfinite(x).all() and x.min() >= 0 and x.max() > 0):
        raise ValueError(
            f"{name} must be finite, none negative and not all zero, got {x.min():g} to "
            f"{x.max():g}; leave {name} out for equal ones"
        )
    x /= x.max()
    return x / x.sum()


def centre_of(
    images: Sequence[Array],
    names: Sequence[str],
    shares: Host,
    options: Options,
    *,
    progress: bool | Callable[[int, int], object],
) -> Array:
    """The barycenter of aligned arrays."""
    images = [owner(x).detach(x) for x in images]
    layout = common_layout(images, names, options).part(np.arange(len(images)))
    request = Request(Source(layout), options)
    is_single = works_in_float32(request.geometry, layout, options)
    _check_room(request, bytes_each=4 if is_single else 8)
    stack, shares = _distinct(request, list(zip(names, images, strict=True)), shares)
    with progress_of(progress, "levels") as tell:
        if shares.max() >= 0.5:  # By the triangle inequality.
            centre = stack[shares.argmax()]
        elif stack.ndim == 2:
            centre = _on_a_line(stack, shares)
        else:
            with request.place.scope():
                centre = _on_a_grid(request, stack, shares, is_single=is_single, tell=tell)
    with layout.home.scope():
        return deliver(layout, (centre / centre.sum()).reshape(layout.grid))


def _check_room(request: Request, *, bytes_each: int) -> None:
    """Refuse images that cannot all be iterated on at once, beside two copies in float64."""
    layout, geometry, place = request.layout, request.geometry, request.place
    arrays = 6 + len(geometry.shape) * 2 * (place.backend.temporaries + 1)
    check_memory(
        f"{layout.size:,} images of shape {layout.grid}",
        layout.size * geometry.cells * (16 + arrays * bytes_each),
        place.backend.memory(place.device),
        remedy="take fewer or coarser images",
    )


def _distinct(
    request: Request, named: Sequence[tuple[str, Array]], shares: Host
) -> tuple[Host, Host]:
    """Check all images. Give those with a share, each once, at unit mass in float64 on the host."""
    host, merged = Place(load("numpy"), "cpu"), defaultdict[bytes, float](float)
    for (name, image), share in zip(named, shares, strict=True):
        x = np.asarray(working_copy(request.layout, image, host), np.float64).ravel()
        low, high = x.min(keepdims=True), x.max(keepdims=True)
        check_values(Summary(low, high, high), name, signed=False)
        if share:
            x = x / high  # The sum cannot overflow now.
            merged[(x / x.sum()).tobytes()] += share
    stack = np.stack([np.frombuffer(x).reshape(request.geometry.shape) for x in merged])
    return stack, np.array(list(merged.values()))


def _on_a_line(stack: Host, shares: Host) -> Host:
    """The weighted median of the cumulative sums, which rises as each of them does."""
    sums = stack.cumsum(axis=1)
    order = sums.argsort(axis=0)
    rank = (shares[order].cumsum(axis=0) < 0.5).sum(axis=0, keepdims=True)
    median = np.take_along_axis(sums, np.take_along_axis(order, rank, 0), 0)[0]
    return np.diff(np.maximum.accumulate(median), prepend=0.0)  # A tie may round either way.


def _on_a_grid(
    request: Request,
    stack: Host,
    shares: Host,
    *,
    is_single: bool,
    tell: Callable[[int, int], object],
) -> Host:
    """The barycenter by the multilevel iteration. `stack` is overwritten."""
    layout, place, options = request.layout, request.place, request.options
    mean = np.einsum("i,i...->...", shares, stack)
    stack -= mean
    norm = sum(w * np.abs(x).sum() for w, x in zip(shares, stack, strict=True)) / 2
    if norm <= DIFFERENCE_ROUNDINGS * EPS:
        return mean
    dtype = place.backend.xp.float32 if is_single else place.backend.widest_float(place.device)
    rho: Host = np.concatenate([stack, mean[None]], dtype=np.float32 if is_single else np.float64)
    rho /= norm

    def report(now: Progress) -> None:
        request.report(now)
        tell(now.level - 1, now.levels)

    scheme = Median(shares)
    driver = Multilevel(
        scheme=scheme,
        rule=StoppingRule(),
        stages=hierarchy_for(request.geometry, place, dtype, options=options, size=1),
        place=place,
        options=options,
        report=report,
    )
    ((finest, _),) = driver.levels(place.send(rho, dtype), mass=np.array([norm]), start=Start())
    tell(len(finest.levels), len(finest.levels))
    if np.finfo(layout.dtype).eps > options.tol * finest.reading.value[0] * norm:
        warn(
            "`tol={tol:g}` may be missed: the images are so close that rounding their barycenter "
            "to {dtype} can move it by more. Raise `tol=`, or use a wider float",
            tol=options.tol,
            dtype=layout.dtype,
        )
    elif not finest.converged.all():
        last = finest.levels[-1]
        warn(
            "`tol={tol:g}` was not reached in {iterations} iterations: the barycenter's residual "
            "is {residual:.2g}. Raise `max_iter=` or `tol=`",
            tol=options.tol,
            iterations=last.iterations,
            residual=last.residual,
        )
    (shift,) = scheme.iterate(finest.stage, finest.state).z
    centre = np.maximum(mean + norm * place.download(shift)[0], 0.0)
    return centre if centre.any() else mean
