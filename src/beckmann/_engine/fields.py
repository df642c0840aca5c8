"""The arrays of a solution on a grid, in the user's units, shapes and array library."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from beckmann._base.arrays import Array, Host, clip, scaled
from beckmann._base.batches import gather
from beckmann._grid.geometry import Geometry
from beckmann._plan.interpolation import interpolate
from beckmann._plan.moves import Moves, joined
from beckmann._plan.ordering import MORPH_SLACK, in_order
from beckmann._problem.inputs import Layout, deliver
from beckmann._problem.options import Options
from beckmann._problem.outcome import Outcome
from beckmann.backend._registry import Place


class Fields:
    """Derives each array from the solvers' answers when it is first asked for.

    An array has shape (*batch, *grid), unless it says otherwise.
    """

    def __init__(
        self,
        outcomes: Sequence[tuple[Host, Outcome]],
        *,
        layout: Layout,
        options: Options,
        geometry: Geometry,
        place: Place,
        first_input: Array,
    ) -> None:
        """Each outcome comes after its items. Only plans need the `first_input` of the request."""
        self.layout, self.options, self.geometry, self.place = layout, options, geometry, place
        self._outcomes, self._first_input = outcomes, first_input
        self._plans: dict[tuple[int, float], Moves] = {}

    @property
    def _dtype(self) -> object:
        """The results' precision, as near as the place of work has it."""
        backend = self.place.backend
        is_single = self.layout.dtype == "float32"
        return backend.xp.float32 if is_single else self._outcomes[0][1].problem.rho.dtype

    def _joined(self, make: Callable[[Outcome], Array], *components: int) -> Array:
        """Join an array from each outcome, and hand it to the inputs' library."""
        layout, place, xp = self.layout, self.place, self.place.backend.xp
        with place.scope():
            x = gather(xp, [(items, make(outcome)) for items, outcome in self._outcomes])
            x = xp.astype(x, self._dtype, copy=False)
        return layout.handed_back(x, place, shape=layout.batch + components + layout.grid)

    @cached_property
    def flux(self) -> Array:
        """The mass that crosses from each cell to the next, with shape (*batch, ndim, *grid)."""
        return self._flux(lambda outcome: outcome.flux(self._dtype))

    def _flux(self, read: Callable[[Outcome], list[Array]]) -> Array:
        axes, ndim, xp = self.geometry.axes, len(self.layout.grid), self.place.backend.xp

        def components(outcome: Outcome) -> Array:
            moved = dict(zip(axes, read(outcome), strict=True))
            parts = [moved[k] if k in moved else xp.zeros_like(moved[axes[0]]) for k in range(ndim)]
            return scaled(xp, xp.stack(parts, axis=1), outcome.problem.weight)

        return self._joined(components, ndim)

    @cached_property
    def potential(self) -> Array:
        """The Kantorovich potential, in the user's unit of length."""
        xp = self.place.backend.xp

        def reported(outcome: Outcome) -> Array:
            potential = xp.astype(outcome.potential(), self._dtype, copy=False)
            return self.geometry.reported(xp, potential, outcome.problem.nets)

        return self._joined(reported)

    def difference(self) -> Array:
        """The difference a - b of the scaled inputs."""

        def difference(outcome: Outcome) -> Array:
            problem = outcome.problem
            return scaled(self.place.backend.xp, problem.rho, problem.weight * (problem.norm > 0))

        return self._joined(difference)

    @cached_property
    def unmoved(self) -> Array:
        """The mass destroyed less that created, which is a - b less the divergence of the flux."""
        xp, rest = self.layout.home.backend.xp, self._left_by(self.flux)
        with self.layout.home.scope():  # Only rounding goes beyond what a cell can give or take.
            difference = self.difference()
            rest = xp.minimum(rest, clip(xp, difference, 0.0, None))
            return xp.maximum(rest, clip(xp, difference, None, 0.0))

    def roughly_unmoved(self) -> Array:
        """The unmoved mass without tracing a plan. Its totals are right, but not each cell."""
        return self._left_by(self._flux(lambda outcome: outcome.rough_flux(self._dtype)))

    def _left_by(self, flux: Array) -> Array:
        layout = self.layout
        xp, lead = layout.home.backend.xp, len(layout.batch)
        with layout.home.scope():
            rest = self.difference()
            for axis, part in enumerate(xp.unstack(flux, axis=lead), lead):
                # The last slice is zero, unless it wraps round.
                rest = rest - part + xp.roll(part, 1, axis=axis)
            return self.geometry.balance.unmoved(xp, rest)

    def unmoved_part(self, sign: int) -> Array:
        """The mass that is destroyed for a `sign` of 1, and the mass that is created for -1."""
        unmoved = self.unmoved
        with self.layout.home.scope():
            return clip(self.layout.home.backend.xp, sign * unmoved, 0.0, None)

    def traffic(self, unit: float) -> Array:
        """The mass times the length that it moves in each cell. A narrowest cell is `unit` long."""
        xp = self.place.backend.xp
        return self._joined(lambda x: scaled(xp, x.traffic(), x.problem.weight * unit))

    def plan(self, index: int) -> Moves:
        """The plan of one item with its diagonal, in the user's unit of mass."""
        outcome, _ = self._outcome_of(index)
        is_bounded = outcome.method in ("exact", "proven")  # Their plans keep to the upper bound.
        return self._transport(index, slack=0.0 if is_bounded else self.options.tol)[0]

    def interpolate(self, t: float) -> Array:
        """The masses at time `t` along each item's plan."""
        layout, frames = self.layout, []
        for index in range(layout.size):
            moves, a, b = self._transport(index, slack=MORPH_SLACK)
            frames.append(interpolate(self.geometry.ground, moves, a=a, b=b, t=t))
        with layout.home.scope():
            return deliver(layout, np.reshape(frames, layout.batch + layout.grid))

    def _outcome_of(self, index: int) -> tuple[Outcome, int]:
        """The outcome that holds an item, and the item's row in it."""
        items, outcome = next(pair for pair in self._outcomes if index in pair[0])
        return outcome, int(items.searchsorted(index))

    def _transport(self, index: int, *, slack: float) -> tuple[Moves, Host, Host]:
        """One item's plan, put in order for this share of its cost, and its flat scaled inputs."""
        outcome, row = self._outcome_of(index)
        problem = outcome.problem
        with self.place.scope():
            a = self.place.download(self._first_input[index, ...]).ravel()
            b = a - problem.on_host(row) * (problem.norm[row] > 0)
            b = b if self.options.signed else np.maximum(b, 0.0)
            if (index, slack) not in self._plans:
                stay = np.flatnonzero((common := np.minimum(a, b)) > 0)
                plan = joined(outcome.moves(row), Moves(source=stay, sink=stay, mass=common[stay]))
                self._plans[index, slack] = in_order(self.geometry.ground, plan, slack=slack)
        moves, weight = self._plans[index, slack], problem.weight[row]
        return moves._replace(mass=moves.mass * weight), a * weight, b * weight
