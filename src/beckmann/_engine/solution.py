"""The public face of a solve's result."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._base.checks import fraction
from beckmann._base.public import public
from beckmann._engine.result import Result
from beckmann._problem.progress import Level

SHORT_MOVES = "; mass moves few cells, so the true distance may differ: see method='proven'"


@public("beckmann")
class Solution:
    """What `solve` returns. Arrays come in the inputs' library and on their device.

    Arrays and `bounds()` are derived when first asked for. No field carries a gradient:
    differentiate `beckmann.distance` instead. A pickled solution loads only in the version that
    made it; the command's `--save` is the lasting form.
    """

    def __init__(self, result: Result, labels: Callable[[Array], Any] | None = None) -> None:
        self._result, self._labels = result, labels

    def _label(self, x: Array) -> Array:
        """An array of the result, as a DataArray if the call named its dimensions."""
        return self._labels(x) if self._labels else x

    def __repr__(self) -> str:
        layout = self._result.layout
        cells = "of points" if self._result.merged else f"grid={layout.grid}"
        distance = np.array2string(self._result.distance.reshape(layout.batch), precision=6)
        caveat = SHORT_MOVES * self._result.may_be_off
        return (
            f"Solution(distance={distance}, {cells}, method={self.method!r}, "
            f"backend={self.backend!r}, converged={self.converged}{caveat})"
        )

    @cached_property
    def distance(self) -> Array:
        """The Wasserstein-1 distance in the unit of `spacing`, with the shape of the batch."""
        return self._label(self._result.deliver(self._result.distance))

    @cached_property
    def flux(self) -> Array:
        """The net mass that crosses from each cell to the next along each axis.

        Its shape is `(*batch, ndim, *grid)`, the last slice along each component's own axis is
        zero unless that is periodic, and its divergence is a - b after scaling, plus `created` and
        less `destroyed`.
        """
        return self._label(self._result.fields.flux)

    @cached_property
    def potential(self) -> Array:
        """The Kantorovich potential: the gradient of the distance with respect to the scaled `a`.

        It is high on the side of `a`, and sum(potential * (a - b)) is the distance to within `tol`.
        Its mean is zero; with `unbalanced` it lies within the price of zero instead. On walls it
        is zero.
        """
        return self._label(self._result.fields.potential)

    @property
    def created(self) -> Array:
        """The mass that is made in each cell. It is zero unless `unbalanced` or `partial`."""
        return self._label(self._result.fields.unmoved_part(sign=-1))

    @property
    def destroyed(self) -> Array:
        """The mass that is removed in each cell. It is zero unless `unbalanced` or `partial`."""
        return self._label(self._result.fields.unmoved_part(sign=1))

    @property
    def converged(self) -> bool:
        """Whether every item met the tolerance. The warning names those that did not."""
        return bool(self._result.converged.all())

    @property
    def levels(self) -> tuple[Level, ...]:
        """The grids that were iterated on, coarsest first. Empty if no iteration was needed."""
        return self._result.levels

    @property
    def method(self) -> str:
        """The method that ran; "mixed" if the items of a batch took different ones."""
        return self._result.method

    @property
    def methods(self) -> Host:
        """The method of each item, as a NumPy array of names with the shape of the batch."""
        names = self._result.per_item(lambda part: np.full(len(part.items), part.method))
        return names.reshape(self._result.layout.batch)

    @property
    def backend(self) -> str:
        """The name of the backend that held the arrays and ran the iterations.

        The exact and proven methods do their own work on the host, whatever this says.
        """
        return self._result.place.backend.name

    def bounds(self) -> tuple[Array, Array]:
        """Proven lower and upper bounds, around `distance`.

        They hold the true distance for the methods "exact" and "proven", and wherever the grid
        problem is the true one. Elsewhere they hold the grid problem's optimum.

        Returns:
            The lower and the upper bound, each with the shape and the unit of `distance`.
        """
        lower, upper = (self._label(self._result.deliver(x)) for x in self._result.bounds)
        return lower, upper

    def plan(self, item: Any = None) -> Any:
        """The transport plan, as a SciPy sparse array whatever the inputs were.

        Entry (i, j) is the mass that goes from cell i of `a` to cell j of `b`, with cells numbered
        as by `ravel`. Its rows sum to the scaled `a` less `destroyed`, and its columns to the
        scaled `b` less `created`. The plan of the methods "exact" and "proven" costs at most the
        upper bound. That of a grid method follows its flux; in a volume, only for "cityblock".
        Of the plans with that cost, it is the one that keeps the order along each ray.

        Args:
            item: Which item of a batch: an index, or a tuple of them.

        Returns:
            A `scipy.sparse.csr_array` with a row for each cell or point of `a`, and a column for
            each of `b`.
        """
        import scipy.sparse

        result = self._result
        if result.merged:
            if (outcome := result.parts[0].outcome) is None:
                raise ValueError("points that went through a grid have no plan; use method='exact'")
            return result.merged.plan(outcome.moves(0))
        source, sink, mass = result.fields.plan(result.index(item))
        cells = result.geometry.cells
        return scipy.sparse.csr_array((mass, (source, sink)), shape=(cells, cells))

    def interpolate(self, t: float) -> Array:
        """The mass at time `t` along the plan, on the grid: the scaled `a` at 0 and `b` at 1.

        Each entry of the plan travels a straight line and is shared among the cells around it, so
        the total is kept. With `unbalanced`, created and destroyed mass fades in and out. So that
        shapes slide, the plan is put in order further than `plan` is, for up to 1% of its cost.

        Args:
            t: A number from 0 to 1.

        Returns:
            The mass in each cell, with the shape `(*batch, *grid)`.
        """
        return self._label(self._result.fields.interpolate(fraction("t", t)))


def result_of(solution: object, *, name: str = "solution") -> Result:
    """The engine's result behind a solution that the user passed as the argument `name`."""
    if not isinstance(solution, Solution):
        raise TypeError(
            f"{name} must be a Solution from beckmann.solve, got {type(solution).__name__}"
        )
    return solution._result  # noqa: SLF001 - The one way in, beside the class.
