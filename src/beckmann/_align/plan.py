"""Putting inputs on one grid, by what they say of where their cells are."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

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
from beckmann._problem.inputs import FIT
from beckmann._raster.axes import Axis, axes_of, tells_axes_apart, without_single_axes
from beckmann._raster.lattice import EXACT, ROUNDED
from beckmann._raster.projection import projection_name, same_projection
from beckmann._raster.raster import (
    MAX_CELLS,
    Directions,
    Raster,
    corner,
    letter_of,
    origin_letters,
    stated,
)
from beckmann._raster.units import factor
from beckmann._read.request import dimensions

ALIGNED = "aligned by coordinates: "
"""How a note begins."""
_MAX_NAMED = 3
"""How many inputs a note names for one kind of change."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Alignment:
    """The common grid of some inputs, and how each gets there."""

    grid: Raster
    """Its values are a dummy of the right shape."""
    positions: Host | None
    """The rising positions of the cells, if the grid is an uneven line."""
    note: str
    """One line on what is done to the inputs, or ""."""
    moves: Sequence[Move]


def plan_alignment(
    rasters: Sequence[Raster],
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
        in_one_plane(rasters), spacing_given, sphere=uneven_latitudes, density=density, fit=fit
    )
    alignment = planner.plan(max_cells)
    if planner.overridden:
        planner.cautions.append(
            f"{planner.overridden[0]}; since the spacing is given, that is ignored and they are "
            "compared cell by cell"
        )
    for caution in planner.cautions:
        warnings.warn(caution, UserWarning, stacklevel=2)
    return alignment


class _Planner:
    """The steps of `plan_alignment`, and what they share."""

    def __init__(
        self,
        rasters: Sequence[Raster],
        spacing_given: bool,
        *,
        sphere: bool,
        density: bool,
        fit: str | None,
    ) -> None:
        self.spacing_given, self.sphere, self.density = spacing_given, sphere, density
        self.placed = [
            r.origin is not None or any(x is not None for x in r.coordinates) for r in rasters
        ]
        self.fit = None if any(self.placed) else fit
        self.ndim = min(raster.values.ndim for raster in rasters)
        self.rasters, self.kept = zip(
            *(without_single_axes(raster, self.ndim) for raster in rasters), strict=True
        )
        self.lead = next((k for k, r in enumerate(self.rasters) if tells_axes_apart(r)), 0)
        self.first: Raster = self.rasters[self.lead]
        self.model = max(self.rasters, key=lambda r: (r.unit != "pixel", r.origin is not None))
        """The input that says the most gives the unit."""
        self.directions: Directions | None = None
        self.names: tuple[str, ...] | None = None
        self.cautions: list[str] = []
        self.overridden: list[str] = []
        self.done: dict[str, list[str]] = {}
        self.one_shape = False
        self.unit = self.model.unit
        self.zero: Host | None = None
        """For scans and oblique maps, the first input's first cell: places count from there."""

    def plan(self, max_cells: int) -> Alignment:
        for raster in self.rasters:
            if raster.values.ndim != self.ndim:
                raise self._shapes(min(self.rasters, key=lambda r: r.values.ndim), raster)
        askew: list[Mismatch] = []
        orders = [self._order(raster, askew) for raster in self.rasters]
        shapes = {
            tuple(r.values.shape[j] for j in order)
            for r, order in zip(self.rasters, orders, strict=True)
        }
        self.one_shape = len(shapes) == 1 or bool(self.fit)
        self._check_projections()
        for error in askew:
            self._refuse(error)
        scales, first = self._scales(), stated(self.first)
        oblique = None in map(letter_of, first.directions or ())
        if (first.world or oblique) and (point := corner(self.first)) is not None:
            self.zero = point * (factor(self.first.unit, self.unit) or 1.0)
        inputs = list(map(self._measured, self.rasters, orders, scales))
        columns = list(zip(*inputs, strict=True))
        signs, spans = zip(
            *(self._span(j, c, max_cells) for j, c in enumerate(columns)), strict=True
        )
        shape = tuple(span.size for span in spans)
        if math.prod(shape) > max_cells and shape not in shapes:
            raise ValueError(
                f"{_some([r.path for r in self.rasters])} lie on a common grid of "
                f"{dimensions(shape)} cells, more than {max_cells}; crop or coarsen them, or raise "
                "max_cells="
            )
        moves = [
            Move(
                path=raster.path,
                kept=self.kept[k],
                order=orders[k],
                indices=tuple(span.indices[k] for span in spans),
                shares=tuple(span.shares[k] if span.shares else None for span in spans),
                shape=shape,
                sums=self.ndim == 1 and not (own[0].longitude and own[0].is_even(ROUNDED)),
            )
            for k, (raster, own) in enumerate(zip(self.rasters, inputs, strict=True))
        ]
        self._warn_of_flips(moves)
        positions = spans[0].places if self.ndim == 1 and not self.spacing_given else None
        grid, note = self._grid(spans, signs), self._note(moves, spans, signs)
        return Alignment(grid=grid, positions=positions, note=note, moves=moves)

    def _refuse(self, error: Mismatch) -> None:
        """Raise, unless a given spacing overrides the disagreement."""
        if not self.one_shape or (not self.spacing_given and sum(self.placed) > 1):
            raise error  # Cell by cell, two maps that lie apart would seem to coincide.
        if not self.spacing_given:
            raise ValueError(f"{error}, or pass spacing= to compare them cell by cell")
        self.overridden.append(error.args[0])

    def _shapes(self, first: Raster, other: Raster) -> Mismatch:
        a, b = ((r.path, f"{dimensions(r.values.shape)} cells") for r in (first, other))
        if any(self.placed) or first.values.ndim != other.values.ndim:
            return differ("grids", a, b)
        return differ("grids", a, b, FIT)

    def _check_projections(self) -> None:
        known = list({r.crs: r.path for r in reversed(self.rasters) if r.crs}.items())[::-1]
        for other in known[1:]:
            if not same_projection(known[0][0], other[0]):
                a, b = ((path, projection_name(crs)) for crs, path in (known[0], other))
                self._refuse(differ("projections", a, b, "reproject one, as gdalwarp does"))

    def _scales(self) -> list[float]:
        """What turns each input's lengths into the common unit."""
        sized = [r for r in (self.model, *self.rasters) if r.unit not in ("", "pixel")]
        if len({r.unit for r in sized}) > 1:
            self.unit = sized[0].unit
        scales = []
        for raster in self.rasters:
            scale = factor(raster.unit, self.unit) if raster in sized else 1.0
            if scale is None:
                a, b = ((r.path, f"cells in {r.unit}") for r in (sized[0], raster))
                self._refuse(differ("units", a, b))
            elif scale != 1:
                self.done.setdefault(f"converted {{}} to {self.unit}", []).append(raster.path)
            scales.append(scale or 1.0)
        return scales

    def _order(self, raster: Raster, askew: list[Mismatch]) -> tuple[int, ...]:
        """Its axes in the common order: by direction, else by name, else as they are."""
        order, own = None, stated(raster)
        if self.directions and own.directions:
            order = order_by_direction(self.directions, own.directions)
            if order is None:
                path = next(r.path for r in self.rasters if stated(r).directions)
                a, b = described(self.directions), described(own.directions)
                askew.append(differ("axis directions", (path, a), (raster.path, b)))
        elif self.names and own.names:
            order = order_by_name(self.names, own.names)
        order = order or tuple(range(self.ndim))
        if own.directions and not self.directions:
            self.directions = tuple(own.directions[j] for j in order)
        if own.names and not self.names:
            self.names = tuple(own.names[j] for j in order)
        return order

    def _measured(self, raster: Raster, order: tuple[int, ...], scale: float) -> list[Axis]:
        """Its axes in the common order, along coordinates that all inputs share."""
        stored = axes_of(raster, scale)
        axes = [stored[j] for j in order]
        point, directions = corner(raster), stated(raster).directions
        if self.zero is None or not self.directions:
            return axes
        if point is None or not directions:
            return [replace(axis, places=None, sign=0) for axis in axes]
        basis, shift = np.array(self.directions), point * scale - self.zero
        starts = np.linalg.lstsq(basis.T, shift, rcond=None)[0]
        if (away := np.linalg.norm(shift - starts @ basis)) > ROUNDED * min(raster.spacing) * scale:
            other = raster.path, f"another, {away:.6g} {self.unit} off"
            self._refuse(differ("origins", (self.first.path, "one plane"), other))
        for i, j in enumerate(order):
            sign = 1 if basis[i] @ directions[j] >= 0 else -1
            places = starts[i] + sign * raster.spacing[j] * scale * np.arange(axes[i].size)
            axes[i] = replace(axes[i], places=places, sign=sign, longitude=False)
        return axes

    def _label(self, j: int) -> str:
        letter = letter_of(self.directions[j]) if self.directions else None
        return self.names[j] if self.names else f"axis {j}" if letter is None else "xyz"[letter]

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
        ranked = sorted(range(len(axes)), key=lambda k: self.rasters[k] is not self.model)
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
                    raise self._shapes(self.rasters[guide], self.rasters[k])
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
            raise ValueError(
                f"{uneven[0].path} is not evenly spaced along {label}; resample it to a regular "
                "grid, or give the cell sizes with spacing="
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
                raise Mismatch(error.args[0], "leave spacing= out, to align them") from None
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
        bare = [r.path for r in self.rasters if not tells_axes_apart(r)]
        if not bare or not tells_axes_apart(self.first):
            return
        first = stated(self.first)
        directions = None if first.world or self.ndim < 2 else first.directions
        rows, columns = (directions or ((0, -1, 0), (1, 0, 0)))[-2:]
        if rows[1] > 0.5 or abs(rows[0]) > 0.5 or columns[0] < -0.5:
            reason = f"{described(directions or ())}, unlike a picture"
        elif any(move.turns or move.flips for move in moves):
            reason = "its axes otherwise than another input"
        else:
            return
        self.cautions.append(
            f"nothing says where the cells of {_some(bare)} are, so they are taken to lie as in "
            f"{self.first.path}, which has {reason}; flip or transpose them if they do not"
        )

    def _grid(self, spans: Sequence[Span], signs: Sequence[int]) -> Raster:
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
            origin = tuple(point[np.array(origin_letters(self.first))].tolist())
        elif directions and starts:
            directions = tuple(
                tuple(x * sign * math.copysign(1, max(d, key=abs)) + 0.0 for x in d)
                for d, sign in zip(directions, signs, strict=True)
            )
        return Raster(
            values=np.broadcast_to(0.0, [span.size for span in spans]),
            spacing=tuple(span.step or 1.0 for span in spans),
            unit=self.unit,
            origin=origin,
            nodata_cells=0,
            path=self.model.path,
            _directions=directions,
            _names=self.names,
            _coordinates=coordinates if starts and self.zero is None else None,
            _crs=next((r.crs for r in self.rasters if r.crs), None),
            _world=self.zero is not None and stated(self.first).world,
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
        return ALIGNED + "; ".join(parts) if parts else ""


def _has_cells(axis: Axis) -> bool:
    """Whether the widths of its cells are known: not so for a table, which may skip some."""
    assert axis.places is not None
    ordered = abs(np.sign(np.diff(axis.places)).sum()) == axis.size - 1
    return axis.size > 1 and ordered and not axis.listed


def _some(paths: Sequence[str]) -> str:
    more = len(paths) - _MAX_NAMED
    return ", ".join(paths[:_MAX_NAMED]) + (f" and {more} more" if more > 0 else "")
