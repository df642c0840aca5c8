"""The one function that every distance goes through, and the one place that chooses its method.

    inputs -> source_of -> compute(source, options, want) -> Result
                             `- methods_for: the methods to try, in turn

Each method answers the items of the batch that it can, and leaves the others to the next.
"""

import threading
from functools import partial
from typing import Any

import numpy as np

from beckmann._base.errors import InputError
from beckmann._base.lazy import is_stored
from beckmann._engine import methods
from beckmann._engine.attempts import by_multilevel
from beckmann._engine.binned import on_binned_points
from beckmann._engine.chunks import Chunks, in_blocks, in_memory, is_large
from beckmann._engine.coarse import on_coarse_levels
from beckmann._engine.memory import BASE_BYTES, UNCHECKED_CELLS, check_room
from beckmann._engine.points import PointSets
from beckmann._engine.pyramid import Base, base_of
from beckmann._engine.request import Arrays, Method, Request, Source, Want
from beckmann._engine.result import Part, Result, warn_of_resolution
from beckmann._engine.simplex_costs import accepted, whole_task, worthwhile_tasks
from beckmann._engine.starts import check_init
from beckmann._grid.geometry import Geometry
from beckmann._problem.inputs import check_batch
from beckmann._problem.options import Options
from beckmann._raster.points import Points
from beckmann._solvers.iterative.chambolle_pock import ChambollePock
from beckmann._solvers.iterative.douglas_rachford import DouglasRachford
from beckmann._solvers.iterative.paper_algorithms import Algorithm1, Algorithm2
from beckmann._solvers.iterative.scheme import Scheme
from beckmann._solvers.iterative.variable_metric import VariableMetric

ONE_LEVEL_SIDE = 34
"""On images up to this size, a coarser level costs as many iterations as it saves on DOTmark."""
MAX_POINT_PAIRS = 2**25
"""The most pairs of scattered points that are solved exactly, which takes up to about 1 GB."""


def compute(
    source: Source,
    options: Options,
    want: Want,
    *,
    init: Result | None = None,
    cancel: threading.Event | None = None,
) -> Result:
    """Solve the Wasserstein-1 problem for every pair of a source.

    Args:
        source: The inputs, from `source_of`.
        options: The checked keywords of the call.
        want: What is needed beside the distance.
        init: An earlier result on the same grid, to start from.
        cancel: An event that ends the work at its next check, once it is set.

    Returns:
        The result. It is for the caller to say if that missed the tolerance, by `warn_if_short`.
    """
    request = Request(source, options, want, init=init, cancel=cancel)
    table, parts = methods_for(request), list[Part]()
    if init is not None:
        check_init(init, source.layout)
    check_batch(source.layout)
    is_open = np.ones(source.layout.size, dtype=bool)
    with request.place.scope():
        for items in source.batches():
            for method in table:
                for part in method(request, items) if len(items) else ():
                    parts.append(part)
                    is_open[part.items] = False
                items = items[is_open[items]]
    return Result(
        parts,
        layout=source.layout,
        options=request.options,
        geometry=request.geometry,
        place=request.place,
        first_input=request.first_input,
        merged=source.merged,
    )


def compare(
    a: Any, b: Any, options: Options, want: Want, *, init: Result | None = None, eps: float = 0.0
) -> Result:
    """`compute` for two aligned inputs, with a warning if the value may miss the tolerance."""
    source = source_of(a, b, options, want=want, init=init, eps=eps)
    result = compute(source, options, want, init=init)
    result.warn_if_short()
    warn_of_resolution(options, may_be_off=result.may_be_off)
    return result


def distance_alone(a: Any, b: Any, options: Options, *, init: Result | None) -> Any:
    """The distance between two aligned inputs as the user gets it, with no derivative."""
    result = compare(a, b, options, Want.DISTANCE, init=init)
    return result.deliver(result.distance)


def source_of(
    a: Any,
    b: Any,
    options: Options,
    *,
    want: Want,
    init: Result | None = None,
    names: tuple[str, str] = ("a", "b"),
    eps: float = 0.0,
) -> Source:
    """The source for two aligned inputs: points, large arrays that stay on disk, or arrays."""
    if isinstance(a, Points):
        return PointSets(a, b, options, names=names)
    if is_stored(a) or is_stored(b):
        chunks = Chunks(a, b, ndim=options.ndim, names=names)
        request = Request(chunks, options, want, init=init)
        if reads_in_chunks(request):
            return chunks
        if not base_in_memory(request):  # Dask's arrays are refused before they are computed.
            check_room(chunks.layout, request.geometry, request.place, options)
    return Arrays(a, b, ndim=options.ndim, names=names, eps=eps)


def methods_for(request: Request) -> list[Method]:
    """The methods to try on the items of a request, in turn. The last one answers all it gets."""
    source, geometry, options = request.source, request.geometry, request.options
    if isinstance(source, PointSets):
        if request.init is not None:
            raise ValueError("init= is for grids, and points have their own places; leave it out")
        return [methods.without_transport, *_methods_for_points(source, options)]
    if isinstance(source, Chunks):
        bases, fits = source.plan(request)
        last = in_memory if fits or not bases else partial(in_blocks, base=bases[-1])
        coarse = (partial(on_coarse_levels, base=base) for base in bases)
        return [*coarse, partial(last, source=source, compute=compute)]
    if len(geometry.shape) == 1 and options.conserves:
        return [methods.without_transport, methods.on_a_line]

    table: list[Method] = []
    if base := base_in_memory(request):
        table.append(partial(on_coarse_levels, base=base))
    table.append(methods.without_transport)
    # The paper's stencil and rule are asked for in order to get the paper's numbers.
    is_free = options.method == "auto" and options.rule is None and options.stencil == "centered"
    if options.method in ("exact", "proven") or geometry.positions or is_free:
        name = "proven" if options.method == "proven" else "exact"
        table.append(partial(methods.by_network_simplex, tasks=worthwhile_tasks, name=name))
    on_grid = methods.with_proof if options.method == "proven" else by_multilevel
    return [*table, partial(on_grid, options=with_levels(geometry, options), choose=scheme_for)]


def _methods_for_points(source: PointSets, options: Options) -> list[Method]:
    """Points are solved exactly where that is quick or asked for, and else on a grid."""
    exact = partial(methods.by_network_simplex, tasks=whole_task, name="exact")
    (few, many), is_auto = sorted(source.support), options.method == "auto"
    if source.is_line and options.conserves:
        return [methods.on_a_line]
    if few <= 1 or (is_auto and accepted(few, many)):
        return [exact]
    can_be_exact = few * many <= MAX_POINT_PAIRS
    if options.method not in ("exact", "proven") and not options.certify:
        is_last = not (is_auto and can_be_exact)
        return [partial(on_binned_points, source=source, compute=compute, is_last=is_last), exact]
    if not can_be_exact:
        raise InputError(
            "points are solved exactly up to {max_point_pairs:,} pairs, but here {few:,} places "
            "stand against {many:,}; use `method='auto'` without `certify=True`, and see "
            "`bounds()`",
            max_point_pairs=MAX_POINT_PAIRS,
            few=few,
            many=many,
        )
    return [exact]


def scheme_for(geometry: Geometry, options: Options) -> Scheme[Any]:
    """The algorithm that iterates on the finest grid."""
    if geometry.follows_paths:
        return VariableMetric(geometry.terrain, tol=options.tol)
    if options.rule is None:
        return ChambollePock() if options.method == "pdhg" else DouglasRachford()
    algorithm = Algorithm1 if options.method == "pdhg" else Algorithm2
    return algorithm(options.rule, geometry, multilevel=len(geometry.stencils(options.levels)) > 1)


def _is_default_scheme(options: Options) -> bool:
    """Whether mass is conserved, and the user has left the scheme and its levels to us."""
    is_left_open = options.levels is None and options.rule is None and options.method != "pdhg"
    return is_left_open and options.conserves


def with_levels(geometry: Geometry, options: Options) -> Options:
    """The options, with a single level for a small image in a plain box."""
    is_small = len(geometry.shape) == 2 and max(geometry.shape) <= ONE_LEVEL_SIDE
    if is_small and options.domain is None and _is_default_scheme(options):
        return options.derived(levels=1)
    return options


def _base_for(request: Request) -> Base | None:
    """The finest of the coarse levels, if one of those may give the answer."""
    options, geometry = request.options, request.geometry
    wants_number = request.want is Want.DISTANCE and request.init is None and not options.certify
    is_iterated = options.method in ("auto", "prox-pdhg") and options.stencil == "centered"
    may_end = wants_number and is_iterated and _is_default_scheme(options)
    # The cache of `base_of` would keep a domain alive even if no blocks can stand for it.
    return base_of(geometry) if may_end and geometry.count_blocks(2) else None


def base_in_memory(request: Request) -> Base | None:
    """The finest of the coarse levels, if one of those may give the answer and they fit."""
    base, place = _base_for(request), request.place
    if base is None or base.cells < UNCHECKED_CELLS:
        return base
    free = place.backend.memory(place.device)
    return base if free is None or base.cells * BASE_BYTES[len(base.coarse.shape)] <= free else None


def reads_in_chunks(request: Request) -> bool:
    """Whether two inputs on disk or in Dask are large, and a coarse level may give their answer."""
    return is_large(request.geometry) and _base_for(request) is not None
