"""The result of a solve, in the user's units, shapes and array library."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from beckmann._arrays import Array, Host, clip, constant, grid_axes, per_item, scaled
from beckmann._batches import gather
from beckmann._bounds import widen
from beckmann._inputs import Layout, deliver
from beckmann._options import Options
from beckmann._outcome import Outcome
from beckmann._problem import Problem
from beckmann._progress import Level
from beckmann._stencil import Op

Part = tuple[Host, Outcome]
"""Some items of the flattened batch, in increasing order, with their answer."""


class Solution:
    """What `solve` returns. Arrays come in the inputs' library and on their device.

    Arrays and `bounds()` are derived when first asked for. No field carries a gradient:
    differentiate `beckmann.distance` instead.
    """

    def __init__(
        self, layout: Layout, options: Options, problem: Problem, parts: Sequence[Part]
    ) -> None:
        self._layout, self._problem, self._parts = layout, problem, parts
        self._spacing = options.spacing_for(len(layout.grid))
        with np.errstate(over="ignore", invalid="ignore"):
            self._scale = problem.weight * problem.geometry.unit
            self._extra = np.abs(problem.net) * problem.weight * problem.geometry.surcharge
            self._distance = (
                self._host(lambda outcome: outcome.distance) * self._scale + self._extra
            )
        if not (self._distance <= np.finfo(layout.dtype).max).all():
            raise ValueError(
                f"the distance is too large for {layout.dtype}; scale a and b down, "
                "or give spacing in a larger unit"
            )

    def __repr__(self) -> str:
        distance = np.array2string(self._distance.reshape(self._layout.batch), precision=6)
        return (
            f"Solution(distance={distance}, grid={self._layout.grid}, method={self.method!r}, "
            f"backend={self.backend!r}, converged={self.converged})"
        )

    @cached_property
    def distance(self) -> Array:
        """The Wasserstein-1 distance in the unit of `spacing`, with the shape of the batch."""
        return self._numbers(self._distance)

    @cached_property
    def flux(self) -> Array:
        """The net mass that crosses from each cell to the next along each axis.

        Its shape is (*batch, ndim, *grid), the last slice along each component's own axis is zero,
        and its divergence is a - b after scaling, plus `created` and less `destroyed`.
        """
        problem, ndim = self._problem, len(self._layout.grid)
        xp = problem.place.backend.xp

        def components(outcome: Outcome) -> Array:
            moved = dict(zip(problem.geometry.axes, outcome.flux(self._dtype), strict=True))
            some = moved[problem.geometry.axes[0]]
            flux = xp.stack(
                [moved[k] if k in moved else xp.zeros_like(some) for k in range(ndim)], axis=1
            )
            return scaled(problem.place.backend.xp, flux, outcome.problem.weight)

        return self._arrays(components, (ndim, *self._layout.grid))

    @cached_property
    def potential(self) -> Array:
        """The Kantorovich potential: the gradient of the distance with respect to the scaled `a`.

        It is high on the side of `a`, and sum(potential * (a - b)) is the distance to within `tol`.
        Its mean is zero; with `unbalanced` it lies within the price of zero instead.
        """
        problem = self._problem
        xp = problem.place.backend.xp

        def finished(outcome: Outcome) -> Array:
            x = xp.astype(outcome.potential(), self._dtype, copy=False)
            geometry = problem.geometry
            if geometry.price is None:
                return (x - xp.mean(x, axis=grid_axes(x), keepdims=True)) * geometry.unit
            shift = constant(xp, np.sign(outcome.problem.net) * geometry.surcharge, x)
            return x * geometry.unit + per_item(xp, shift, x)

        return self._arrays(finished, self._layout.grid)

    @property
    def created(self) -> Array:
        """The mass that is made in each cell. It is zero unless `unbalanced` is set."""
        return self._positive(-self._unmoved)

    @property
    def destroyed(self) -> Array:
        """The mass that is removed in each cell. It is zero unless `unbalanced` is set."""
        return self._positive(self._unmoved)

    @property
    def converged(self) -> bool:
        """Whether every item met the tolerance. The warning names those that did not."""
        return bool(self._converged.all())

    @property
    def levels(self) -> tuple[Level, ...]:
        """The grids that were iterated on, coarsest first. Empty if no iteration was needed."""
        found: dict[tuple[int, ...], list[Level]] = {}
        for _, outcome in self._parts:
            for level in outcome.levels:
                found.setdefault(level.shape, []).append(level)
        return tuple(
            Level(
                self._problem.geometry.widen(shape, len(self._layout.grid)),
                max(level.iterations for level in same),
                max(level.residual for level in same),
            )
            for shape, same in sorted(found.items())
        )

    @property
    def method(self) -> str:
        """The method that ran; "mixed" if the items of a batch took different ones."""
        methods = {outcome.method for _, outcome in self._parts}
        return methods.pop() if len(methods) == 1 else "mixed"

    @property
    def methods(self) -> Host:
        """The method of each item, as a NumPy array of names with the shape of the batch."""
        names = self._host(lambda outcome: np.full(outcome.problem.size, outcome.method))
        return names.reshape(self._layout.batch)

    @property
    def backend(self) -> str:
        """The name of the backend that did the work."""
        return self._problem.place.backend.name

    def bounds(self) -> tuple[Array, Array]:
        """Proven lower and upper bounds on the grid problem's optimum, around `distance`."""
        return self._numbers(self._bounds[0]), self._numbers(self._bounds[1])

    def plan(self, item: Any = None) -> Any:
        """The transport plan of the exact method, as a SciPy sparse array whatever the inputs were.

        Entry (i, j) is the mass that goes from cell i of `a` to cell j of `b`, with cells numbered
        as by `ravel`. Its rows sum to the scaled `a` less `destroyed`, and its columns to the
        scaled `b` less `created`.

        Args:
            item: Which item of a batch: an index, or a tuple of them.
        """
        import scipy.sparse

        index = self._index(item)
        items, outcome = next(part for part in self._parts if index in part[0])
        row, place = int(np.searchsorted(items, index)), self._problem.place
        with place.scope():
            source, sink, mass = outcome.moves(row)
            held = place.backend.fetch(outcome.held[row, ...]).ravel()
        stay = np.flatnonzero(held > 0)
        masses = np.concatenate([mass, held[stay]]) * self._problem.weight[index]
        cells = np.concatenate([source, stay]), np.concatenate([sink, stay])
        return scipy.sparse.csr_array((masses, cells), shape=(held.size, held.size))

    @cached_property
    def _unmoved(self) -> Array:
        """a - b less the divergence of the flux."""
        layout, flux = self._layout, self.flux
        xp, lead = layout.home.backend.xp, len(layout.batch)
        with layout.home.scope():
            rest = self._difference()
            if self._problem.geometry.price is None:
                return xp.zeros_like(rest)
            for axis, part in enumerate(xp.unstack(flux, axis=lead), lead):
                rest = rest + Op.FORWARD.adjoint(xp, part, axis)
            return rest

    def _positive(self, x: Array) -> Array:
        with self._layout.home.scope():
            return clip(self._layout.home.backend.xp, x, 0.0, None)

    @cached_property
    def _bounds(self) -> tuple[Host, Host]:
        with self._problem.place.scope():
            lower, upper = self._host(lambda outcome: widen(outcome.problem, *outcome.bounds()))
        lower = np.minimum(lower * self._scale + self._extra, self._distance)
        upper = np.maximum(upper * self._scale + self._extra, self._distance)
        eps = float(np.finfo(self._layout.dtype).eps)
        return lower * (1 - eps), upper * (1 + eps)

    @cached_property
    def _converged(self) -> Host:
        return self._host(lambda outcome: outcome.converged)

    def _index(self, item: Any) -> int:
        """The place of one item in the flattened batch."""
        batch = self._layout.batch
        try:
            found = np.arange(self._layout.size).reshape(batch)[() if item is None else item]
            return int(found.item())
        except (IndexError, ValueError):
            raise ValueError(
                f"item={item!r} does not pick one item of a batch of shape {batch}; "
                "give an index for each batch axis"
            ) from None

    def _difference(self) -> Array:
        """a - b after scaling."""

        def difference(outcome: Outcome) -> Array:
            own = outcome.problem
            return scaled(own.place.backend.xp, own.rho, own.weight * (own.norm > 0))

        return self._arrays(difference, self._layout.grid)

    def _host(self, read: Callable[[Outcome], Any]) -> Any:
        return gather(np, [(items, read(outcome)) for items, outcome in self._parts])

    def _numbers(self, values: Host) -> Array:
        return deliver(self._layout, values.reshape(self._layout.batch))

    def _arrays(self, make: Callable[[Outcome], Array], shape: tuple[int, ...]) -> Array:
        layout, place = self._layout, self._problem.place
        xp = place.backend.xp
        with place.scope():
            x = gather(xp, [(items, make(outcome)) for items, outcome in self._parts])
            x = xp.reshape(xp.astype(x, self._dtype, copy=False), layout.batch + shape)
        x = layout.home.receive(x, place)
        xp = layout.home.backend.xp
        with layout.home.scope():
            return xp.astype(x, getattr(xp, layout.dtype), copy=False)

    @property
    def _dtype(self) -> Any:
        """The results' precision, as near as the place of work has it."""
        xp = self._problem.place.backend.xp
        return xp.float32 if self._layout.dtype == "float32" else self._problem.rho.dtype
