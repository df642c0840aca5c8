"""Putting inputs on one grid, by what they say of where their cells are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from beckmann._align.axes import Mismatch, described, differ, order_by_direction, order_by_name
from beckmann._align.move import Index, Move
from beckmann._align.overlaps import fitted, on_coarsest
from beckmann._align.sky import in_one_plane
from beckmann._align.spans import (
    Span,
    cell_by_cell,
    check_steps,
    on_lattice,
    on_longest,
    on_positions,
)
from beckmann._base.arrays import Host
from beckmann._base.errors import InputError, warn
from beckmann._base.text import dimensions, listing
from beckmann._problem.inputs import FIT
from beckmann._raster.axes import Axis
from beckmann._raster.lattice import EXACT, ROUNDED
from beckmann._raster.placement import Directions, Placement, pixels
from beckmann._raster.projection import projection_name, same_projection
from beckmann._raster.raster import MAX_CELLS
from beckmann._raster.units import factor

_ALIGNED = "aligned by coordinates: "
"""How a note begins."""
_MAX_NAMED = 3
"""How many inputs a note names for one kind of change."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Alignment:
    """The common grid of some inputs, and how each gets there."""

    grid: Placement
    positions: Host | None
    """The rising positions of the cells, if the grid is an uneven line."""
    note: str
    """One line on what is done to the inputs, or ""."""
    moves: Sequence[Move]
    is_fitted: bool
    """Whether `fit` decided, since no input says where it lies."""


def plan_alignment(
    grids: Sequence[Placement],
    *,
    max_cells: int = MAX_CELLS,
    spacing_given: bool = False,
    uneven_latitudes: bool = False,
    density: bool = False,
    fit: str | None = None,
) -> Alignment:
    """Find the common grid from shapes and metadata alone. It lies as the first labelled input.

    With `spacing_given`, inputs of one shape whose cell sizes or origins disagree are compared
    cell by cell, with a warning. They are still turned, flipped and rolled. Without it, they go on
    the coarsest lattice. `uneven_latitudes` stands for a sphere, and `density` is that sphere's.

    Raises:
        ValueError: The inputs lie in different projections, or too far apart.
    """
    planner = _Planner(
        in_one_plane(grids), spacing_given, sphere=uneven_latitudes, density=density, fit=fit
    )
    alignment = planner.plan(max_cells)
    for fault in planner.overridden[:1]:
        warn(
            "{fault}; since the spacing is given, that is ignored and they are compared "
            "cell by cell",
            UserWarning,
            fault=fault,
        )
    return alignment


class _Planner:
    """The steps of `plan_alignment`, and what they share."""

    def __init__(
        self,
        grids: Sequence[Placement],
        spacing_given: bool,
        *,
        sphere: bool,
        density: bool,
        fit: str | None,
    ) -> None:
        self.spacing_given, self.sphere, self.density = spacing_given, sphere, density
        self.placed = [x.is_placed for x in grids]
        self.fit = None if any(self.placed) else fit
        self.ndim = min(x.ndim for x in grids)
        self.stored = [x.ndim for x in grids]
        self.kept = [_without_single_axes(x.shape, self.ndim) for x in grids]
        self.grids = list(map(Placement.along, grids, self.kept))
        self.lead = next((k for k, x in enumerate(self.grids) if x.tells_axes_apart), 0)
        self.first: Placement = self.grids[self.lead]
        self.model = max(self.grids, key=lambda x: (x.unit != "pixel", x.origin is not None))
        """The input that says the most gives the unit."""
        self.directions: Directions | None = None
        self.names: tuple[str, ...] | None = None
        self.overridden: list[str] = []
        self.done: dict[str, list[str]] = {}
        self.one_shape = False
        self.unit = self.model.unit
        self.zero: Host | None = None
        """For scans and oblique maps, the first input's first cell: places count from there."""

    def plan(self, max_cells: int) -> Alignment:
        for grid in self.grids:
            if grid.ndim != self.ndim:
                raise self._shapes(min(self.grids, key=lambda x: x.ndim), grid)
        askew: list[Mismatch] = []
        orders = [self._order(grid, askew) for grid in self.grids]
        shapes = {
            tuple(x.shape[j] for j in order) for x, order in zip(self.grids, orders, strict=True)
        }
        self.one_shape = len(shapes) == 1 or bool(self.fit)
        self._check_projections()
        for error in askew:
            self._refuse(error)
        scales, first = self._scales(), self.first
        if (first.world or first.is_oblique) and (point := first.corner) is not None:
            self.zero = point * (factor(self.first.unit, self.unit) or 1.0)
        inputs = list(map(self._measured, self.grids, orders, scales))
        columns = list(zip(*inputs, strict=True))
        signs, spans = zip(
            *(self._span(j, c, max_cells) for j, c in enumerate(columns)), strict=True
        )
        shape = tuple(span.size for span in spans)
        if math.prod(shape) > max_cells and shape not in shapes:
            raise InputError(
                "{names} lie on a common grid of {shape} cells, more than {max_cells}; crop or "
                "coarsen them, or raise `max_cells=`",
                names=_some([x.path for x in self.grids]),
                shape=dimensions(shape),
                max_cells=max_cells,
            )
        moves = [
            Move(
                path=grid.path,
                stored=self.stored[k],
                order=tuple(self.kept[k][j] for j in orders[k]),
                indices=tuple(span.indices[k] for span in spans),
                shares=tuple(span.shares[k] if span.shares else None for span in spans),
                shape=shape,
                sums=self.ndim == 1 and not (own[0].longitude and own[0].is_even(ROUNDED)),
            )
            for k, (grid, own) in enumerate(zip(self.grids, inputs, strict=True))
        ]
        self._warn_of_flips(moves)
        positions = spans[0].places if self.ndim == 1 and not self.spacing_given else None
        grid, note = self._grid(spans, signs), self._note(moves, spans, signs)
        return Alignment(
            grid=grid, positions=positions, note=note, moves=moves, is_fitted=bool(self.fit)
        )

    def _refuse(self, error: Mismatch) -> None:
        """Raise, unless a given spacing overrides the disagreement."""
        if not self.one_shape or (not self.spacing_given and sum(self.placed) > 1):
            raise error  # Cell by cell, two maps that lie apart would seem to coincide.
        if not self.spacing_given:
            raise InputError(
                "{error}, or pass `spacing=` to compare them cell by cell", error=error
            )
        self.overridden.append(error.fault)

    def _shapes(self, first: Placement, other: Placement) -> Mismatch:
        a, b = ((x.path, f"{dimensions(x.shape)} cells") for x in (first, other))
        if any(self.placed) or first.ndim != other.ndim:
            return differ("grids", a, b)
        return differ("grids", a, b, FIT)

    def _check_projections(self) -> None:
        known = list({x.crs: x.path for x in reversed(self.grids) if x.crs}.items())[::-1]
        for other in known[1:]:
            if not same_projection(known[0][0], other[0]):
                a, b = ((path, projection_name(crs)) for crs, path in (known[0], other))
                self._refuse(differ("projections", a, b, "reproject one, as gdalwarp does"))

    def _scales(self) -> list[float]:
        """What turns each input's lengths into the common unit."""
        sized = [x for x in (self.model, *self.grids) if x.unit not in ("", "pixel")]
        if len({x.unit for x in sized}) > 1:
            self.unit = sized[0].unit
        scales = []
        for grid in self.grids:
            scale = factor(grid.unit, self.unit) if grid in sized else 1.0
            if scale is None:
                a, b = ((x.path, f"cells in {x.unit}") for x in (sized[0], grid))
                self._refuse(differ("units", a, b))
            elif scale != 1:
                self.done.setdefault(f"converted {{}} to {self.unit}", []).append(grid.path)
            scales.append(scale or 1.0)
        return scales

    def _order(self, grid: Placement, askew: list[Mismatch]) -> tuple[int, ...]:
        """Its axes in the common order: by direction, else by name, else as they are."""
        order, own = None, grid
        if self.directions and own.directions:
            order = order_by_direction(self.directions, own.directions)
            if order is None:
                path = next(x.path for x in self.grids if x.directions)
                a, b = described(self.directions), described(own.directions)
                askew.append(differ("axis directions", (path, a), (grid.path, b)))
        elif self.names and own.names:
            order = order_by_name(self.names, own.names)
        order = order or tuple(range(self.ndim))
        if own.directions and not self.directions:
            self.directions = tuple(own.directions[j] for j in order)
        if own.names and not self.names:
            self.names = tuple(own.names[j] for j in order)
        return order

    def _measured(self, grid: Placement, order: tuple[int, ...], scale: float) -> list[Axis]:
        """Its axes in the common order, along coordinates that all inputs share."""
        stored = grid.axes(scale)
        axes = [stored[j] for j in order]
        point, directions = grid.corner, grid.directions
        if self.zero is None or not self.directions:
            return axes
        if point is None or not directions:
            return [replace(axis, places=None, sign=0) for axis in axes]
        basis, shift = np.array(self.directions), point * scale - self.zero
        starts = np.linalg.lstsq(basis.T, shift, rcond=None)[0]
        if (away := np.linalg.norm(shift - starts @ basis)) > ROUNDED * min(grid.spacing) * scale:
            other = grid.path, f"another, {away:.6g} {self.unit} off"
            self._refuse(differ("origins", (self.first.path, "one plane"), other))
        for i, j in enumerate(order):
            sign = 1 if basis[i] @ directions[j] >= 0 else -1
            places = starts[i] + sign * grid.spacing[j] * scale * np.arange(axes[i].size)
            axes[i] = replace(axes[i], places=places, sign=sign, longitude=False)
        return axes

    def _label(self, j: int) -> str:
        common = pixels(self.ndim, directions=self.directions, names=self.names)
        return common.axis_names[j] or f"axis {j}"

    def _span(self, j: int, axes: Sequence[Axis], max_cells: int) -> tuple[int, Span]:
        """Common axis j, and the sign of the coordinate's step along it."""
        sign = next((axis.sign for axis in axes if axis.sign), 1)
        if self.ndim == 1 and not axes[self.lead].is_even(EXACT):
            sign = 1
        axes = [
            replace(a, sign=a.sign * sign, places=None if a.places is None else a.places * sign)
            for a in axes
        ]
        # The model comes first, so that its cell size is the common one to the last digit.
        ranked = sorted(range(len(axes)), key=lambda k: self.grids[k] is not self.model)
        located = [k for k in ranked if axes[k].places is not None]
        label, unit = self._label(j), f" {self.unit}".rstrip()
        if self.fit == "resize":
            least = min(axis.size for axis in axes)
            axes = [replace(a, step=a.step and a.step * (a.size / least)) for a in axes]
        try:
            if len(located) < len(axes):
                sized = [axes[k] for k in ranked if k not in located[1:]]
                check_steps(sized, label, unit)
        except Mismatch as error:
            self._refuse(error)
        if self.fit:
            return sign, fitted(axes, self.fit)
        if located:
            span = self._union([axes[k] for k in located], label, unit, max_cells)
        else:
            span = cell_by_cell([axes[ranked[0]]])
        indices = dict(zip(located, span.indices, strict=False))
        shares = dict(zip(located, span.shares, strict=False))
        if span.places is not None and self.ndim == 1 and sign < 0 and not self.spacing_given:
            indices = {k: span.size - 1 - index for k, index in indices.items()}
            span = replace(span, places=-span.places[::-1], start=-float(span.places[-1]))
            sign = 1
        guide = min(located, default=ranked[0])
        for k, axis in enumerate(axes):
            if k not in indices:  # It says nothing, so it lies as the first that does.
                follows = axis.size == axes[guide].size and bool(located)
                if not follows and axis.size != span.size:
                    raise self._shapes(self.grids[guide], self.grids[k])
                index: Index = indices[guide] if follows else np.arange(axis.size)
                indices[k] = index[::-1] if axis.sign < 0 else index
                shares[k] = shares.get(guide) if follows else None
        each = range(len(axes))
        return sign, replace(
            span, indices=[indices[k] for k in each], shares=[shares.get(k) for k in each]
        )

    def _union(self, axes: Sequence[Axis], label: str, unit: str, max_cells: int) -> Span:
        """The common axis of those inputs that say where their cells are."""
        line = self.ndim == 1 and not self.spacing_given
        uneven = [axis for axis in axes if not axis.is_even(EXACT if self.ndim == 1 else ROUNDED)]
        if uneven and line:
            return on_positions(axes)
        if self.sphere and not uneven:
            uneven = [axis for axis in axes if axis.gaussian]
        if uneven and not (self.spacing_given or self.sphere):
            raise InputError(
                "{path} is not evenly spaced along {label}; resample it to a regular grid, or give "
                "the cell sizes with `spacing=`",
                path=uneven[0].path,
                label=label,
            )
        try:
            span = (
                on_longest(axes, label, gaps=self.spacing_given)
                if uneven
                else on_lattice(axes, label, unit, exact=line)
            )
        except Mismatch as error:
            if line:
                return on_positions(axes)
            if not self.spacing_given and all(map(_has_cells, axes)):
                return on_coarsest(axes, max_cells, sphere=self.sphere, density=self.density)
            if self.spacing_given and not self.one_shape and all(map(_has_cells, axes)):
                raise Mismatch(error.fault, "leave `spacing=` out, to align them") from None
            self._refuse(error)
            return cell_by_cell(axes)
        if line and span.size > max_cells:
            return on_positions(axes)
        if self.spacing_given and self.one_shape and span.size > axes[0].size:
            steps = [axis.step or 0 for axis in axes if axis.size > 1]
            # Tables of occupied cells have one shape only by chance.
            if not any(axis.listed for axis in axes) or not np.allclose(steps, span.step or 0):
                ends = [(index.min(), index.max()) for index in span.indices]
                other = next((a for a, e in zip(axes, ends, strict=True) if e != ends[0]), axes[-1])
                self.overridden.append(
                    f"the origins differ: {axes[0].path} and {other.path} cover different "
                    f"ranges of {label}"
                )
                return cell_by_cell(axes)
        return span

    def _warn_of_flips(self, moves: Sequence[Move]) -> None:
        """A bare array may be in a picture's order, or in that of any other input."""
        bare = [x.path for x in self.grids if not x.tells_axes_apart]
        if not bare or not self.first.tells_axes_apart:
            return
        first = self.first
        directions = None if first.world or self.ndim < 2 else first.directions
        rows, columns = (directions or ((0, -1, 0), (1, 0, 0)))[-2:]
        if rows[1] > 0.5 or abs(rows[0]) > 0.5 or columns[0] < -0.5:
            reason = f"{described(directions or ())}, unlike a picture"
        elif any(move.turns or move.flips for move in moves):
            reason = "its axes otherwise than another input"
        else:
            return
        warn(
            "nothing says where the cells of {names} are, so they are taken to lie as in {first}, "
            "which has {reason}; flip or transpose them if they do not",
            UserWarning,
            names=_some(bare),
            first=first.path,
            reason=reason,
        )

    def _grid(self, spans: Sequence[Span], signs: Sequence[int]) -> Placement:
        coordinates = tuple(
            None
            if s.start is None
            else sign
            * (s.start + (s.step or 1) * np.arange(s.size) if s.places is None else s.places)
            + 0.0
            for s, sign in zip(spans, signs, strict=True)
        )
        starts = [float(c[0]) for c in coordinates if c is not None]
        origin = tuple(starts) if len(starts) == self.ndim else None
        directions = self.directions
        if self.zero is not None and directions:
            point = self.zero + np.array(starts) @ np.array(directions)
            origin = tuple(point[np.array(self.first.origin_letters)].tolist())
        elif directions and starts:
            directions = tuple(
                tuple(x * sign * math.copysign(1, max(d, key=abs)) + 0.0 for x in d)
                for d, sign in zip(directions, signs, strict=True)
            )
        return Placement(
            spacing=tuple(span.step or 1.0 for span in spans),
            unit=self.unit,
            origin=origin,
            directions=directions,
            shape=tuple(span.size for span in spans),
            path=self.model.path,
            names=self.names,
            coordinates=coordinates if starts and self.zero is None else None,
            crs=next((x.crs for x in self.grids if x.crs), None),
            world=self.zero is not None and self.first.world,
        )

    def _note(self, moves: Sequence[Move], spans: Sequence[Span], signs: Sequence[int]) -> str:
        for move in moves:
            if move.turns:
                self.done.setdefault("transposed {}", []).append(move.path)
            if move.flips:
                self.done.setdefault("flipped {}", []).append(move.path)
        parts = [text.replace("{}", _some(paths)) for text, paths in self.done.items()]
        for span, sign in zip(spans, signs, strict=True):
            if span.seam:
                parts.append(f"took longitudes modulo 360 from {sign * (span.start or 0):g}")
        shape = moves[0].shape
        if self.ndim == 1 and spans[0].places is not None:
            if any(not np.array_equal(move.indices[0], np.arange(shape[0])) for move in moves):
                parts.append(f"put all on their {shape[0]} positions, in rising order")
        elif self.fit and any(tuple(map(len, move.indices)) != shape for move in moves):
            verb = "padded" if self.fit == "pad" else "resized"
            return "; ".join([*parts, f"{verb} all to {dimensions(shape)} cells"])
        elif resampled := _some([move.path for move in moves if any(move.shares)]):
            sizes = dimensions(float(span.step or 1) for span in spans)
            cells = f"{dimensions(shape)} cells of {sizes} {self.unit}".rstrip()
            parts.append(f"shared {resampled} by overlap among {cells}")
        elif any(len(i) < n for move in moves for i, n in zip(move.indices, shape, strict=True)):
            parts.append(f"put all on their common grid of {dimensions(shape)} cells")
        return _ALIGNED + "; ".join(parts) if parts else ""


def _has_cells(axis: Axis) -> bool:
    """Whether the widths of its cells are known: not so for a table, which may skip some."""
    assert axis.places is not None
    ordered = abs(np.sign(np.diff(axis.places)).sum()) == axis.size - 1
    return axis.size > 1 and ordered and not axis.listed


def _without_single_axes(shape: tuple[int, ...], ndim: int) -> list[int]:
    """The axes that stay if those of length one go, from the first, until `ndim` are left."""
    dropped = [j for j, n in enumerate(shape) if n == 1][: len(shape) - ndim]
    return [j for j in range(len(shape)) if j not in dropped]


_some = partial(listing, most=_MAX_NAMED)
