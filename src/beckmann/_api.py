"""`solve` and `distance`."""

import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any, Literal, Unpack

from beckmann._align import Aligned, align
from beckmann._align.data_arrays import Dims, broadcast, over_the_batch
from beckmann._base.arrays import Array
from beckmann._base.lazy import is_stored
from beckmann._plot import captioned
from beckmann._problem.domain_checks import NO_GRADIENT
from beckmann._problem.domains import Grid, Sphere
from beckmann._problem.inputs import examine
from beckmann._problem.keywords import Keywords
from beckmann._problem.options import Options, from_keywords
from beckmann._problem.paper_rule import PaperRule
from beckmann._problem.progress import Progress
from beckmann._scattered import solve_points
from beckmann._scattered.inputs import as_points, has_points
from beckmann._solve.chunked import chunked_setup, distance_in_chunks
from beckmann._solve.derivative import DistanceCall
from beckmann._solve.number import check_lazy_room, distance_alone
from beckmann._solve.pipeline import run_and_warn
from beckmann._solve.solution import Solution, result_of


def solve(
    a: Array,
    b: Array,
    *,
    metric: str = "euclidean",
    spacing: float | Sequence[float] | Literal["coords"] | None = None,
    ndim: int | None = None,
    normalize: bool | None = None,
    unbalanced: float | None = None,
    tol: float = 1e-3,
    certify: bool = False,
    backend: str = "auto",
    device: Any = None,
    method: str = "auto",
    stencil: str = "centered",
    levels: int | None = None,
    max_iter: int | None = None,
    init: Solution | None = None,
    callback: Callable[[Progress], object] | None = None,
    threads: int | None = None,
    rule: PaperRule | None = None,
    domain: Grid | Sphere | None = None,
    dims: Dims = None,
    fit: Literal["pad", "resize"] | None = None,
    partial: bool = False,
) -> Solution:
    """Solve the Wasserstein-1 problem between two arrays of mass on one regular grid.

    The distance is the least cost of a flux whose divergence is a - b. It is found by the
    multilevel primal-dual method of Liu, Yin, Li and Chow, "Multilevel Optimal Transport: a Fast
    Approximation of Wasserstein-1 distances" (2018).

    Args:
        a: A non-negative array, or `Points`. Neither input is ever modified.
        b: Another, of the same library and device.
        metric: The ground cost: "euclidean", "cityblock" or "chebyshev".
        spacing: The distance between cell centres, one number or one per grid axis. The result is
            in its unit. "coords" takes it from the inputs' coordinates. None means a `Raster`'s
            own, and 1 for other inputs. On a line it may list the gaps between the cells.
        ndim: The last `ndim` axes (1, 2 or 3) are the grid; those before are a batch, and
            broadcast. By default every axis belongs to the grid.
        normalize: True scales each input to unit mass. False gives the total work, and needs
            masses that agree to rounding. None means True, unless `unbalanced` is set.
        unbalanced: The price, as a distance, of creating or destroying one unit of mass. Inputs
            may then differ in mass, be signed or be all zero.
        tol: The relative error of the distance against the optimum of the grid problem, for each
            batch item. With "proven" it is against the true distance.
        certify: Go on until `Solution.bounds()` proves `tol`, where the default trusts an estimate.
        backend: Where the work runs. "auto" takes the fastest installed path for the inputs.
        device: A device of that backend. By default that of the inputs.
        method: "prox-pdhg" (the paper's Algorithm 2), "pdhg" (its Algorithm 1, with no FFT),
            "exact" (the network simplex, for points) or "proven" (the true distance to a proven
            `tol`, at full size). "auto" is "exact" where that is about as quick, else "prox-pdhg".
        stencil: "centered", or the paper's "forward".
        levels: The most grids to use; 1 is the single-level algorithm.
        max_iter: The budget of iterations on each level: by default 50,000, or 500,000 for "pdhg"
            or a `rule`. For "proven" it also limits the rounds, by default to 40.
        init: An earlier solution of a similar problem on the same grid, to start from. A single
            one serves a whole batch.
        callback: Called with a `Progress` at each convergence check.
        threads: How many threads the numpy and numba backends may use. By default
            `BECKMANN_THREADS`, `OMP_NUM_THREADS` or all cores.
        rule: A `PaperRule`, to step and stop as the paper does, in place of `tol`.
        domain: A `Grid` with periodic axes, walls or a cost, or a `Sphere`. By default the grid is
            an empty flat box.
        dims: The names of the grid's dimensions in two DataArrays. The others broadcast by name,
            and results are DataArrays.
        fit: For inputs of two sizes without coordinates. "pad" adds empty cells at the far ends.
            "resize" takes them to show one area, and shares their mass among the fewer cells.
        partial: Match all of the smaller mass, and leave the surplus of the larger free. The result
            is per unit of matched mass, or the total with `normalize=False`.

    Raises:
        ValueError: For bad input, naming the argument, the batch item and the remedy.
        TypeError: Likewise, for input of the wrong type.

    Warns:
        ConvergenceWarning: If the iterations ran out.

    Examples:
        >>> float(solve([[1, 0], [0, 0]], [[0, 0], [0, 1]], metric="cityblock").distance.round(2))
        2.0
    """
    options = Options(
        metric=metric,
        ndim=ndim,
        normalize=normalize,
        unbalanced=unbalanced,
        tol=tol,
        certify=certify,
        backend=backend,
        device=device,
        method=method,
        stencil=stencil,
        levels=levels,
        max_iter=max_iter,
        callback=callback,
        threads=threads,
        rule=rule,
        domain=domain,
        fit=fit,
        partial=partial,
    )
    if has_points([a, b]):
        return _of_points(a, b, options, spacing=spacing, dims=dims, init=init)
    check_lazy_room(a, b, options, number_alone=False)
    aligned = align([("a", a), ("b", b)], options, spacing=spacing, dims=dims)
    if dims is None:
        x, y = aligned.arrays()
        solution = run_and_warn(x, y, aligned.options, init=init, plans=True)
        return captioned(solution, (a, b), aligned.grid)
    (x, y), label = broadcast(aligned.inputs, aligned.grid)
    solution = run_and_warn(x, y, aligned.options, init=init, plans=True)
    return captioned(Solution(result_of(solution), label), (a, b), aligned.grid)


def distance(
    a: Array,
    b: Array,
    *,
    init: Solution | None = None,
    dims: Dims = None,
    **options: Unpack[Keywords],
) -> Array:
    """The distance alone.

    Without a gradient, it ends on the first coarse level that settles the number within `tol`.
    Large Dask arrays and memory maps are then read chunk by chunk, and need not fit in memory.
    Under PyTorch and JAX it has a first derivative in both inputs, through the normalisation.

    Args:
        a: A non-negative array, or `Points`.
        b: Another.
        init: An earlier solution of a similar problem on the same grid, to start from.
        dims: The names of the grid's dimensions in two DataArrays.
        **options: The other keywords of `solve`.

    Examples:
        >>> float(distance([0.2, 0.8], [0.8, 0.2]).round(12))
        0.6
    """
    torch = sys.modules.get("torch")
    if (
        torch is not None
        and isinstance(a, torch.Tensor)
        and isinstance(b, torch.Tensor)
        and dims is None
    ):
        # torch.compile cannot trace the search for a backend, so tensors go straight to their op.
        from beckmann.torch._distance import distance as tensor_distance

        return tensor_distance(a, b, init, {**options})
    spacing = options.pop("spacing", None)
    checked = from_keywords(options)
    if checked.domain is not None and checked.domain.wants_gradient:
        raise TypeError(NO_GRADIENT)
    if has_points([a, b]):
        return _of_points(a, b, checked, spacing=spacing, dims=dims, init=init).distance
    aligned = align([("a", a), ("b", b)], checked, spacing=spacing, dims=dims)
    checked = aligned.options
    if init is None and (found := _in_chunks(aligned, labelled=dims is not None)) is not None:
        return found
    if dims is not None:
        return over_the_batch(
            functools.partial(distance_alone, options=checked, init=init), aligned.inputs
        )
    check_lazy_room(a, b, checked, number_alone=True)
    a, b = aligned.arrays()
    layout = examine(a, b, checked.ndim)
    derivative = DistanceCall(
        init=init,
        options=checked,
        ndim=len(layout.grid),
        batch=layout.batch,
        dtype=layout.dtype,
        eps=layout.eps,
    )
    return layout.home.backend.differentiate(a, b, derivative)


def _in_chunks(aligned: Aligned, *, labelled: bool) -> Any:
    """The distance between large inputs that are not in memory, or None for any others."""
    if not any(is_stored(x.given.data if x.dims else x.given) for x in aligned.inputs):
        return None
    if labelled:
        (a, b), label = broadcast(aligned.inputs, aligned.grid, lazy=True)
    else:
        a, b = (x.values(lazy=True) for x in aligned.inputs)
    if (setup := chunked_setup(a, b, aligned.options)) is None:
        return None
    found = distance_in_chunks(setup)
    return label(found).rename("distance") if labelled else found


def _of_points(a: Any, b: Any, options: Options, **grid_only: Any) -> Solution:
    a, b = as_points([("a", a), ("b", b)], options, **grid_only)
    solution = solve_points(a, b, options)
    solution.warn_if_short(options.tol)
    return solution
