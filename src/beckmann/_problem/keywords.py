"""The keywords of `solve` that other functions pass on, as editors and the reference show them."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, TypedDict

from beckmann._problem.domains import Grid, Sphere
from beckmann._problem.paper_rule import PaperRule
from beckmann._problem.progress import Progress


class CommonKeywords(TypedDict, total=False):
    """The keywords that every function takes."""

    metric: str
    """The ground cost: "euclidean" (the default), "cityblock" or "chebyshev"."""
    spacing: float | Sequence[float] | Literal["coords"] | None
    """The distance between cell centres. By default a `Raster`'s own, or else 1."""
    fit: Literal["pad", "resize"] | None
    """What to do with inputs of two sizes that have no coordinates."""
    tol: float
    """The relative error that the distance may have. By default it is 1e-3."""
    backend: str
    """Where the work runs. By default the fastest path for the inputs."""
    device: Any
    """A device of that backend. By default it is the device of the inputs."""
    threads: int | None
    """How many threads the CPU backends may use."""
    stencil: str
    """The discretisation: "centered" (the default), or the paper's "forward"."""
    levels: int | None
    """The most grids to use."""
    max_iter: int | None
    """The budget of iterations on each grid."""
    callback: Callable[[Progress], object] | None
    """A function that gets a `Progress` at each convergence check."""


class LossKeywords(CommonKeywords, total=False):
    """The keywords of the loss, which are all but `ndim`."""

    normalize: bool | None
    """Whether to scale the inputs to unit mass. By default yes, unless `unbalanced` is set."""
    unbalanced: float | None
    """The price, as a distance, of creating or destroying a unit of mass."""
    partial: bool
    """Whether to match all of the smaller mass, and leave the surplus of the larger free."""
    domain: Grid | Sphere | None
    """Periodic axes, walls, a cost or the globe. By default an empty flat box."""
    method: str
    """The method: "auto" (the default), "exact", "proven", "prox-pdhg" or "pdhg"."""
    certify: bool
    """Whether to go on until the bounds prove `tol`."""
    rule: PaperRule | None
    """The paper's steps and stopping rule, in place of `tol`."""


class Keywords(LossKeywords, total=False):
    """The keywords of `distance`, `pairwise` and `nearest`."""

    ndim: int | None
    """How many of the last axes are the grid. By default all."""


class BarycenterKeywords(CommonKeywords, total=False):
    """The keywords that have a meaning for a barycenter."""

    ndim: int | None
    """How many axes each image has."""
