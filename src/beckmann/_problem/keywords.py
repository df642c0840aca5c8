"""The keywords of `solve` that other functions pass on, as editors and the reference show them."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, TypedDict

from beckmann._problem.domains import Grid, Sphere
from beckmann._problem.paper_rule import PaperRule
from beckmann._problem.progress import Progress


class CommonKeywords(TypedDict, total=False):
    """Those that every function takes."""

    metric: str
    """The ground cost: "euclidean" (the default), "cityblock" or "chebyshev"."""
    spacing: float | Sequence[float] | Literal["coords"] | None
    """The distance between cell centres. By default a `Raster`'s own, or else 1."""
    fit: Literal["pad", "resize"] | None
    """What to do with inputs of two sizes that have no coordinates."""
    tol: float
    """The relative error. By default 1e-3."""
    backend: str
    """Where the work runs. By default the fastest path for the inputs."""
    device: Any
    """A device of that backend."""
    threads: int | None
    """How many the CPU backends may use."""
    stencil: str
    """By default "centered"; or the paper's "forward"."""
    levels: int | None
    """The most grids to use."""
    max_iter: int | None
    """The budget of iterations on each grid."""
    callback: Callable[[Progress], object] | None
    """Called at each convergence check."""


class LossKeywords(CommonKeywords, total=False):
    """All but `ndim`."""

    normalize: bool | None
    """Whether to scale the inputs to unit mass. By default yes, unless `unbalanced` is set."""
    unbalanced: float | None
    """The price, as a distance, of creating or destroying a unit of mass."""
    partial: bool
    """Match all of the smaller mass, and leave the surplus free."""
    domain: Grid | Sphere | None
    """Periodic axes, walls, a cost or the globe. By default an empty flat box."""
    method: str
    """By default "auto"; or "exact", "proven", "prox-pdhg" or "pdhg"."""
    certify: bool
    """Go on until the bounds prove `tol`."""
    rule: PaperRule | None
    """Step and stop as the paper does."""


class Keywords(LossKeywords, total=False):
    """All."""

    ndim: int | None
    """How many of the last axes are the grid. By default all."""


class BarycenterKeywords(CommonKeywords, total=False):
    """Those that have a meaning for a barycenter."""

    ndim: int | None
    """How many axes each image has."""
