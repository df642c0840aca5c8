"""The answers of all solvers as one batch, in the user's units, shapes and array library."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host, clip, scaled
from beckmann._base.batches import gather
from beckmann._plan.interpolation import interpolate
from beckmann._plan.moves import Moves, joined
from beckmann._plan.ordering import MORPH_SLACK, in_order
from beckmann._problem.inputs import Layout, deliver
from beckmann._problem.options import Options, Positions
from beckmann._problem.outcome import Outcome, allow_for_rounding
from beckmann._problem.problem import Problem
from beckmann._problem.progress import Level

Part = tuple[Host, Outcome]
"""Some items of the flattened batch, in increasing order, with their answer."""


class Result:
    """What a `Solution` shows, and what else the package needs of a solve.

    Numbers per item are on the host, over the flattened batch. Fields are as the user gets them.
    """

    caption: tuple[Sequence[str], Sequence[Any], str] = ((), (), "")
    """For plots, where they are known: the inputs' names, the axes and their unit."""

    def __init__(
        self, *, layout: Layout, options: Options, problem: Problem, parts: Sequence[Part], a: Array
    ) -> None:
        """`a` is the first input in the unit of `problem.rho`, or None if no plan is wanted."""
        self._a = a
        self._moves: dict[tuple[int, float], Moves] = {}
        self.layout, self.problem, self.parts = layout, problem, parts
        # A solution must pickle.
        self.options = options if options.callback is None else replace(options, callback=None)
        self.spacing = options.spacing_for(len(layout.grid))
        uneven = options.spacing if isinstance(options.spacing, Positions) else None
        self.positions = None if uneven is None else np.array(uneven.values)
        """Those of the cells of an uneven line, else None."""
        with np.errstate(over="ignore", invalid="ignore"):
            self.distance = self.problem.in_user_units(
                self.per_item(lambda outcome: outcome.distance)
            )
        if not (self.distance <= np.finfo(layout.dtype).max).all():
            raise ValueError(
                f"the distance is too large for {layout.dtype}; scale a and b down, "
                "or give spacing in a larger unit"
            )

    @cached_property
    def certificate(self) -> tuple[Host, Host]:
        """The proven bounds as they are: the distance, an estimate, may lie outside them."""
        with self.problem.place.scope():
            lower, upper = self.per_item(
                lambda outcome: allow_for_rounding(outcome.problem, *outcome.bounds())
            )
        lower, upper = self.problem.in_user_units(lower), self.problem.in_user_units(upper)
        if not (ordered := lower <= upper).all():
            index = int(ordered.argmin())
            raise ArithmeticError(
                f"the bounds cross{self.layout.item(index)}: {lower[index]!r} should be at most "
                f"{upper[index]!r}. That is a fault in beckmann or in the backend "
                f"{self.problem.place.backend.name!r}; try backend='numpy', and report it"
            )
        return lower, upper

    @cached_property
    def bounds(self) -> tuple[Host, Host]:
        """The certificate, extended to the distance, with room for rounding to the user's dtype."""
        lower, upper = self.certificate
        eps = float(np.finfo(self.layout.dtype).eps)
        lower, upper = np.minimum(lower, self.distance), np.maximum(upper, self.distance)
        return lower * (1 - eps), upper * (1 + eps)

    @cached_property
    def converged(self) -> Host:
        """Whether each item met the tolerance."""
        return self.per_item(lambda outcome: outcome.converged)

    @property
    def levels(self) -> tuple[Level, ...]:
        """The grids that were iterated on, coarsest first."""
        found: dict[tuple[int, ...], list[Level]] = {}
        for _, outcome in self.parts:
            for level in outcome.levels:
                found.setdefault(level.shape, []).append(level)
        return tuple(
            Level(
                shape=self.problem.geometry.unsqueeze(shape, len(self.layout.grid)),
                iterations=max(level.iterations for level in same),
                residual=max(level.residual for level in same),
            )
            for shape, same in sorted(found.items())
        )

    @cached_property
    def flux(self) -> Array:
        """The mass that crosses from each cell to the next, with shape (*batch, ndim, *grid)."""
        return self._flux(lambda outcome: outcome.flux(self._dtype))

    def _flux(self, read: Callable[[Outcome], list[Array]]) -> Array:
        axes, ndim = self.problem.geometry.axes, len(self.layout.grid)
        xp = self.problem.place.backend.xp

        def components(outcome: Outcome) -> Array:
            moved = dict(zip(axes, read(outcome), strict=True))
            parts = [moved[k] if k in moved else xp.zeros_like(moved[axes[0]]) for k in range(ndim)]
            return scaled(xp, xp.stack(parts, axis=1), outcome.problem.weight)

        return self._fields(components, (ndim, *self.layout.grid))

    @cached_property
    def potential(self) -> Array:
        """The Kantorovich potential."""
        geometry, xp = self.problem.geometry, self.problem.place.backend.xp

        def finished(outcome: Outcome) -> Array:
            x = xp.astype(outcome.potential(), self._dtype, copy=False)
            return geometry.reported(xp, x, outcome.problem.nets)

        return self._fields(finished, self.layout.grid)

    def difference(self) -> Array:
        """a - b after scaling."""

        def difference(outcome: Outcome) -> Array:
            own = outcome.problem
            return scaled(own.place.backend.xp, own.rho, own.weight * (own.norm > 0))

        return self._fields(difference, self.layout.grid)

    @cached_property
    def unmoved(self) -> Array:
        """The mass destroyed less that created: a - b less the divergence of the flux."""
        xp, rest = self.layout.home.backend.xp, self._left_by(self.flux)
        with self.layout.home.scope():  # Only rounding goes beyond what a cell can give or take.
            difference = self.difference()
            rest = xp.minimum(rest, clip(xp, difference, 0.0, None))
            return xp.maximum(rest, clip(xp, difference, None, 0.0))

    def roughly_unmoved(self) -> Array:
        """The same without tracing a plan. Its totals are right, but not each cell."""
        return self._left_by(self._flux(lambda outcome: outcome.rough_flux(self._dtype)))

    def _left_by(self, flux: Array) -> Array:
        layout = self.layout
        xp, lead = layout.home.backend.xp, len(layout.batch)
        with layout.home.scope():
            rest = self.difference()
            for axis, part in enumerate(xp.unstack(flux, axis=lead), lead):
                # The last slice is zero, unless it wraps round.
                rest = rest - part + xp.roll(part, 1, axis=axis)
            return self.problem.geometry.balance.unmoved(xp, rest)

    def unmoved_part(self, sign: int) -> Array:
        """The mass destroyed for a `sign` of 1, and that created for -1."""
        unmoved = self.unmoved
        with self.layout.home.scope():
            return clip(self.layout.home.backend.xp, sign * unmoved, 0.0, None)

    def traffic(self, unit: float) -> Array:
        """The length of the flux in each cell, where one of the geometry's units is so long."""
        xp = self.problem.place.backend.xp
        return self._fields(
            lambda own: scaled(xp, own.traffic(), own.problem.weight * unit), self.layout.grid
        )

    def entries(self, index: int) -> Moves:
        """The plan of one item with its diagonal, in the user's unit of mass."""
        method = next(outcome.method for items, outcome in self.parts if index in items)
        bounded = method in ("exact", "proven")  # Their plans cost at most the upper bound.
        return self._transport(index, slack=0.0 if bounded else self.options.tol)[0]

    def interpolate(self, t: float) -> Array:
        """The masses at time `t` along each item's plan."""
        ground, found = self.problem.geometry.ground, []
        for index in range(self.layout.size):
            moves, a, b = self._transport(index, slack=MORPH_SLACK)
            found.append(interpolate(ground, moves, a=a, b=b, t=t))
        with self.layout.home.scope():
            return deliver(self.layout, np.reshape(found, self.layout.batch + self.layout.grid))

    def _transport(self, index: int, *, slack: float) -> tuple[Moves, Host, Host]:
        """One item's plan, put in order for this share of its cost, and its flat scaled inputs."""
        problem, weight = self.problem, self.problem.weight[index]
        with problem.place.scope():
            a = problem.place.download(self._a[index, ...]).ravel()
            b = a - problem.on_host(index) * (problem.norm[index] > 0)
            b = b if self.options.signed else np.maximum(b, 0.0)
            if (index, slack) not in self._moves:
                items, outcome = next(part for part in self.parts if index in part[0])
                stay = np.flatnonzero((common := np.minimum(a, b)) > 0)
                plan = joined(
                    outcome.moves(int(np.searchsorted(items, index))),
                    Moves(source=stay, sink=stay, mass=common[stay]),
                )
                self._moves[index, slack] = in_order(problem.geometry.ground, plan, slack=slack)
        moves = self._moves[index, slack]
        return moves._replace(mass=moves.mass * weight), a * weight, b * weight

    def index(self, item: Any) -> int:
        """The place in the flattened batch of the item that the user names."""
        batch = self.layout.batch
        try:
            found = np.arange(self.layout.size).reshape(batch)[() if item is None else item]
            return int(found.item())
        except (IndexError, ValueError):
            raise ValueError(
                f"item={item!r} does not pick one item of a batch of shape {batch}; "
                "give an index for each batch axis"
            ) from None

    def per_item(self, read: Callable[[Outcome], Any]) -> Any:
        """Join host numbers that are read from each outcome."""
        return gather(np, [(items, read(outcome)) for items, outcome in self.parts])

    def deliver(self, values: Host) -> Array:
        """Numbers per item as the user gets them."""
        return deliver(self.layout, values.reshape(self.layout.batch))

    def _fields(self, make: Callable[[Outcome], Array], shape: tuple[int, ...]) -> Array:
        layout, place = self.layout, self.problem.place
        xp = place.backend.xp
        with place.scope():
            x = gather(xp, [(items, make(outcome)) for items, outcome in self.parts])
            x = xp.reshape(xp.astype(x, self._dtype, copy=False), layout.batch + shape)
        x = layout.home.receive(x, place)
        xp = layout.home.backend.xp
        with layout.home.scope():
            return xp.astype(x, getattr(xp, layout.dtype), copy=False)

    @property
    def _dtype(self) -> Any:
        """The results' precision, as near as the place of work has it."""
        xp = self.problem.place.backend.xp
        return xp.float32 if self.layout.dtype == "float32" else self.problem.rho.dtype
