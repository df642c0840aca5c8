"""The one result of the engine: the answers of all methods as one batch, in the user's units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._base.batches import gather
from beckmann._base.errors import InputError, NoFieldsError, ResolutionWarning, warn
from beckmann._engine.fields import Fields
from beckmann._grid.geometry import Geometry
from beckmann._problem.inputs import Layout, deliver
from beckmann._problem.options import Options
from beckmann._problem.outcome import Outcome, allow_for_rounding, rounding_prevents_proof
from beckmann._problem.progress import Level
from beckmann._problem.scattered import MergedPoints
from beckmann._solvers.direct.exact import Exact
from beckmann._solvers.iterative.iterated import Iterated
from beckmann.backend._registry import Place

NAMED_ITEMS = 5
"""How many items a warning names."""

# These come from `benchmarks/true_distance.py short`.
NOTICEABLE = 3e-3
"""Users are told if the grid problem's value may differ from the true one by this share."""
SHORT_MOVES = {("euclidean", 2): 8.0, ("euclidean", 3): 16.0}
"""The mean move, in widest cells, below which that can happen, by metric and number of axes. On the
other inexact grids no length is safe."""
SPARSE, SPARSE_FACTOR = 0.1, 8
"""Between isolated points, on at most this share of the cells, moves must be that much longer."""


@dataclass(frozen=True, kw_only=True)
class Part:
    """The answer of one method for some items of a batch. Every array has shape (items,)."""

    items: Host
    """The items' places in the flattened batch, rising."""
    distance: Host
    """The distance in the user's units."""
    converged: Host
    method: str
    levels: tuple[Level, ...] = ()
    mean_move: Host | None = None
    """How many narrowest cells the moving mass goes on average. It is None if the value stands for
    the true distance, and not only for the grid problem's optimum."""
    find_bounds: Callable[[], Any] | None = None
    """Gives proven lower and upper bounds in the user's units, if the method has any."""
    outcome: Outcome | None = None
    """The solver's own answer, which has the fields, if it was found at full resolution."""
    limit: str = ""
    """For an answer from a coarser grid than the inputs': the template of its warning, which says
    why no finer grid was tried. It may use the fields `where` and `between`."""

    @classmethod
    @np.errstate(over="ignore", invalid="ignore")
    def of(cls, items: Host, outcome: Outcome) -> "Part":
        """The part that a solver's answer makes."""
        problem, mean_move = outcome.problem, None
        if not outcome.bounds_true_distance:
            is_sparse = problem.support.sum(axis=1) <= SPARSE * problem.geometry.cells
            mean_move = 2 * outcome.distance / problem.norm / np.where(is_sparse, SPARSE_FACTOR, 1)
        return cls(
            items=items,
            distance=problem.in_user_units(outcome.distance),
            converged=outcome.converged,
            method=outcome.method,
            levels=outcome.levels,
            mean_move=mean_move,
            find_bounds=partial(_bounds_of, outcome),
            outcome=outcome,
        )

    @cached_property
    def bounds(self) -> Host:
        """Proven lower and upper bounds, with shape (items, 2)."""
        assert self.find_bounds is not None
        return np.reshape(self.find_bounds(), (2, -1)).T


def _bounds_of(outcome: Outcome) -> list[Host]:
    problem = outcome.problem
    with problem.place.scope():
        return list(map(problem.in_user_units, allow_for_rounding(problem, *outcome.bounds())))


def warn_of_resolution(options: Options, *, may_be_off: bool) -> None:
    """Tell a user who asked for more than the default accuracy that the grid may not give it."""
    if may_be_off and options.tol < Options.tol and not options.rule:
        warn(
            "`tol={tol:g}` holds for the grid problem, but mass moves so few cells that the true "
            "distance may differ by over {noticeable:.1%}; use `method='proven'` to get that",
            ResolutionWarning,
            tol=options.tol,
            noticeable=NOTICEABLE,
        )


class Result:
    """What `compute` returns. Its numbers are NumPy arrays over the flattened batch."""

    caption: tuple[Sequence[str], Sequence[Any], str] = ((), (), "")
    """For plots, where they are known: the inputs' names, the axes and their unit."""

    def __init__(
        self,
        parts: Sequence[Part],
        *,
        layout: Layout,
        options: Options,
        geometry: Geometry,
        place: Place,
        first_input: Array,
        merged: MergedPoints | None,
    ) -> None:
        """`first_input` and `merged` are those of the request and of its source."""
        self.parts, self.layout, self.geometry, self.place = parts, layout, geometry, place
        self._first_input, self.merged = first_input, merged
        # A solution must pickle, which a callback may not.
        self.options = options if options.callback is None else options.derived(callback=None)
        self.distance = self.per_item(lambda part: part.distance)
        self.converged = self.per_item(lambda part: part.converged)
        if not (self.distance <= np.finfo(layout.dtype).max).all():
            raise InputError(
                "the distance is too large for {dtype}; scale a and b down, or give `spacing` in a "
                "larger unit",
                dtype=layout.dtype,
            )

    @property
    def spacing(self) -> tuple[float, ...]:
        """The user's spacing along each grid axis. For an uneven line it is the mean step."""
        return self.options.spacing_for(len(self.layout.grid))

    def per_item(self, read: Callable[[Part], Host]) -> Host:
        """Join the numbers that are read from each part, in the order of the batch."""
        return gather(np, [(part.items, read(part)) for part in self.parts])

    def deliver(self, values: Host) -> Array:
        """One number for each item, with the batch's shape, in the inputs' library and dtype."""
        return deliver(self.layout, values.reshape(self.layout.batch))

    def index(self, item: Any) -> int:
        """The place in the flattened batch of the item that the user names."""
        batch = self.layout.batch
        try:
            places = np.arange(self.layout.size).reshape(batch)[() if item is None else item]
            return int(places.item())
        except (IndexError, ValueError):
            raise ValueError(
                f"item={item!r} does not pick one item of a batch of shape {batch}; "
                "give an index for each batch axis"
            ) from None

    @property
    def method(self) -> str:
        """The name of the method that ran, or "mixed" if the items took different ones."""
        method, *others = {part.method for part in self.parts}
        return "mixed" if others else method

    @property
    def levels(self) -> tuple[Level, ...]:
        """The grids that were iterated on, coarsest first, with the most work of any item."""
        by_shape: dict[tuple[int, ...], list[Level]] = {}
        ndim = len(self.layout.grid)
        for level in (level for part in self.parts for level in part.levels):
            is_squeezed = len(level.shape) < ndim
            shape = self.geometry.unsqueeze(level.shape, ndim) if is_squeezed else level.shape
            by_shape.setdefault(shape, []).append(level)
        return tuple(
            Level(
                shape=shape,
                iterations=max(level.iterations for level in same),
                residual=max(level.residual for level in same),
            )
            for shape, same in sorted(by_shape.items())
        )

    @cached_property
    def fields(self) -> Fields:
        """The flux, the potential and the plans. They need a solve that wanted them."""
        if self.merged is not None:
            raise NoFieldsError(
                "this needs the solution of a grid, and that of points has a distance, bounds() "
                "and plan() alone; count the points on a grid first"
            )
        return Fields(
            [(part.items, part.outcome) for part in self.parts if part.outcome],
            layout=self.layout,
            options=self.options,
            geometry=self.geometry,
            place=self.place,
            first_input=self._first_input,
        )

    @cached_property
    def certificate(self) -> tuple[Host, Host]:
        """The proven bounds as they are. The distance is an estimate, and may lie outside them."""
        lower, upper = self.per_item(lambda part: part.bounds).T
        if not (ordered := lower <= upper).all():
            index = int(ordered.argmin())
            raise ArithmeticError(
                f"the bounds cross{self.layout.item(index)}: {lower[index]!r} should be at most "
                f"{upper[index]!r}. That is a fault in beckmann or in the backend "
                f"{self.place.backend.name!r}; try backend='numpy', and report it"
            )
        return lower, upper

    @cached_property
    def bounds(self) -> tuple[Host, Host]:
        """The certificate, extended to the distance, with room for rounding to the user's dtype."""
        lower, upper = self.certificate
        eps = float(np.finfo(self.layout.dtype).eps)
        lower, upper = np.minimum(lower, self.distance), np.maximum(upper, self.distance)
        return lower * (1 - eps), upper * (1 + eps)

    @property
    def is_true_distance(self) -> bool:
        """Whether values and bounds are for the true distance, and not only the grid problem."""
        return all(part.mean_move is None for part in self.parts) or self.geometry.is_graph

    @property
    def may_be_off(self) -> bool:
        """Whether some mass moves so few cells that a value may be over `NOTICEABLE` off.

        It is never so where the proven method, which is the remedy, is refused.
        """
        geometry = self.geometry
        if self.is_true_distance or geometry.why_no_true_distances:
            return False
        cells = SHORT_MOVES.get((geometry.metric, len(geometry.shape)), np.inf)
        moves = (part.mean_move for part in self.parts if part.mean_move is not None)
        return any((move < cells * max(geometry.spacing)).any() for move in moves)

    def warn_if_short(self) -> None:
        """Emit a `ConvergenceWarning` if any item missed the tolerance."""
        if len(failed := np.flatnonzero(~self.converged)):
            where = "".join(map(self.layout.item, failed[:NAMED_ITEMS]))
            where += f" and {len(failed) - NAMED_ITEMS} more" if len(failed) > NAMED_ITEMS else ""
            part = next(part for part in self.parts if failed[0] in part.items)
            row, options = int(part.items.searchsorted(failed[0])), self.options
            goal = "`the rule|--paper-rule`'s tolerance" if options.rule else "`tol={tol:g}`"
            template, data = self._shortfall(part, row)
            warn(f"{goal} {template}", tol=options.tol, where=where, **data)

    def _shortfall(self, part: Part, row: int) -> tuple[str, dict[str, Any]]:
        """The template and the data that say why one row of a part missed the tolerance."""
        options, outcome = self.options, part.outcome
        if outcome and (options.certify or options.method == "proven"):
            tol = options.tol
            if rounding_prevents_proof(outcome.problem, outcome.distance, tol=tol)[row]:
                return (
                    "cannot be proven{where}: the inputs are so close that their rounding alone "
                    "moves the distance by more. Raise `tol=`, or see `bounds()`"
                ), {}
        if isinstance(outcome, Exact):
            return (
                "was not reached{where}: the longest distances are so far beyond the others that "
                "precision ran out. Leave out far outliers, or see `bounds()`"
            ), {}
        if part.limit or options.method == "proven":
            lower, upper = part.bounds[row]
            between = f"the true distance lies between {lower:.8g} and {upper:.8g}"
            unproven = "was not proven{where}: {between}. Raise `max_iter=` or `tol=`"
            return part.limit or unproven, {"between": between}
        if isinstance(outcome, Iterated) and outcome.is_refuted[row]:
            return (
                "may have been missed{where}: the flux does not bear out the value. `bounds()` "
                "tells how far off the distance can be; or try `method='exact'`"
            ), {}
        return (
            "was not {verb} in {level.iterations} iterations{where}: the residual is "
            "{level.residual:.2g}. Raise `max_iter=` or `tol=`; `bounds()` tells how far off the "
            "distance can be"
        ), {"verb": "certified" if options.certify else "reached", "level": self.levels[-1]}
