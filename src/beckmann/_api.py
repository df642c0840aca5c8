"""`solve` and `distance`: they align their inputs, call the engine, and dress its result."""

import functools
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Unpack

import numpy as np

from beckmann._align import align
from beckmann._align.data_arrays import Dims, broadcast, over_the_batch
from beckmann._align.inputs import Aligned
from beckmann._base.arrays import Array, Host, Namespace
from beckmann._base.lazy import is_stored
from beckmann._engine.chunks import Chunks
from beckmann._engine.compute import compare, distance_alone, reads_in_chunks
from beckmann._engine.derivative import gradient
from beckmann._engine.request import Request, Want
from beckmann._engine.result import Result
from beckmann._engine.solution import Solution, result_of
from beckmann._plot import caption_of
from beckmann._problem.domain_checks import NO_GRADIENT
from beckmann._problem.domains import Grid, Sphere
from beckmann._problem.inputs import examine
from beckmann._problem.keywords import Keywords
from beckmann._problem.options import Options
from beckmann._problem.paper_rule import PaperRule
from beckmann._problem.progress import Progress
from beckmann._raster.points import Points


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

    Returns:
        A `Solution`, with the distance, the flux, the potential, bounds and the plan.

    Raises:
        ValueError: For bad input, naming the argument, the batch item and the remedy.
        TypeError: Likewise, for input of the wrong type.

    Warns:
        ConvergenceWarning: If the iterations ran out.
        ResolutionWarning: If `tol` is below the default, but mass moves so few cells that the grid
            problem's optimum may be further than that from the true distance.

    Examples:
        >>> float(solve([[1, 0], [0, 0]], [[0, 0], [0, 1]], metric="cityblock").distance.round(2))
        2.0
    """
    keywords = {
        name: value for name, value in locals().items() if name not in ("a", "b", "init", "dims")
    }
    aligned, start = align([("a", a), ("b", b)], keywords, dims=dims), _start_of(init)
    if dims is None:
        (x, y), label = aligned.arrays(lazy=True), None
    else:
        (x, y), label = broadcast(aligned.inputs, aligned.grid, lazy=True)
    result = compare(x, y, aligned.options, Want.PLAN, init=start)
    if aligned.grid is not None:
        result.caption = caption_of(result, (a, b), aligned.grid)
    return Solution(result, label)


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

    Returns:
        The distance in the unit of `spacing`, with the shape of the batch, in the inputs' library.

    Examples:
        >>> float(distance([0.2, 0.8], [0.8, 0.2]).round(12))
        0.6
    """
    torch, start = sys.modules.get("torch"), _start_of(init)
    if (
        torch is not None
        and isinstance(a, torch.Tensor)
        and isinstance(b, torch.Tensor)
        and dims is None
    ):
        # torch.compile cannot trace the search for a backend, so tensors go straight to their op.
        from beckmann.torch._distance import distance as tensor_distance

        return tensor_distance(a, b, start, {**options})
    if any(isinstance(x, Points) and x.tracked for x in (a, b)):
        from beckmann.torch._points import distance as points_distance

        return points_distance(a, b, {**options}, init=start, dims=dims)
    aligned = align([("a", a), ("b", b)], options, dims=dims)
    checked = aligned.options
    if checked.domain is not None and checked.domain.wants_gradient:
        raise TypeError(NO_GRADIENT)
    if dims is not None:
        return _labelled_distance(aligned, start)
    a, b = aligned.arrays(lazy=True)
    if isinstance(a, Points) or is_stored(a) or is_stored(b):
        return distance_alone(a, b, checked, init=start)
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


def _start_of(init: Solution | None) -> Result | None:
    return None if init is None else result_of(init, name="init")


def _labelled_distance(aligned: Aligned, init: Result | None) -> Any:
    """The distances as a DataArray. It is lazy if an input is, unless that is read in chunks."""
    measure = functools.partial(distance_alone, options=aligned.options, init=init)
    if any(is_stored(x.given.data) for x in aligned.inputs):
        (a, b), label = broadcast(aligned.inputs, aligned.grid, lazy=True)
        chunks = Chunks(a, b, ndim=aligned.options.ndim, names=("a", "b"))
        if reads_in_chunks(Request(chunks, aligned.options, init=init)):
            return label(measure(a, b)).rename("distance")
    return over_the_batch(measure, aligned.inputs)


@dataclass(frozen=True, kw_only=True)
class DistanceCall:
    """One call of `distance`: the `Derivative` that `Backend.differentiate` receives."""

    init: Solution | None
    options: Options
    ndim: int
    batch: tuple[int, ...]
    dtype: str
    eps: float
    """The rounding unit of the inputs as the user gave them. A backend may widen them."""

    def distance(self, a: Array, b: Array) -> Array:
        """The distance alone, with the shape of the batch."""
        return distance_alone(a, b, self.options, init=_start_of(self.init))

    def run(self, a: Array, b: Array, options: Options) -> Solution:
        """The solve on the finest grid, which has the potential."""
        start = _start_of(self.init)
        return Solution(compare(a, b, options, Want.FIELDS, init=start, eps=self.eps))

    def evaluate(self, a: Array, b: Array) -> tuple[Array, Array]:
        """The distance and the potential. The arrays may have gained leading batch axes."""
        solution = self.run(a, b, replace(self.options, ndim=self.ndim))
        return solution.distance, solution.potential

    def evaluate_on_host(self, a: Array, b: Array) -> tuple[Host, Host]:
        """`evaluate` on NumPy arrays alone, for a callback out of a compiled program."""
        host = replace(self, options=replace(self.options, backend="auto", device=None))
        distance, potential = host.evaluate(np.asarray(a), np.asarray(b))
        return np.asarray(distance), potential

    def pullback(
        self, xp: Namespace, weight: Array, a: Array, b: Array, potential: Array
    ) -> tuple[Array, Array]:
        """The gradients of sum(weight * distance), for a and b of the potential's shape."""
        weight = weight[(..., *(None,) * self.ndim)]
        in_a, in_b = (
            gradient(xp, x, other, potential, options=self.options, ndim=self.ndim)
            for x, other in ((a, b), (b, a))
        )
        return xp.astype(weight * in_a, a.dtype), xp.astype(-weight * in_b, b.dtype)
