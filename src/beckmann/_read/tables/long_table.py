"""Tables that list cells or points: one to three columns of coordinates, and one of values."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import InputError, notify
from beckmann._raster import lattice
from beckmann._raster.placement import Placement
from beckmann._raster.units import rounded
from beckmann._read.placing import along, common_unit
from beckmann._read.request import Request
from beckmann._read.stored import Scattered, Stored
from beckmann._read.tables.numerals import gaps_are_nodata, is_number
from beckmann._read.tables.roles import (
    INDEX_NAMES,
    TALLY,
    Columns,
    Roles,
    axis_named,
    axis_within,
    is_amount,
    roles_of,
)

_INFERRED_CELLS = 2**24
"""The most cells that a step below the least gap may give: 4096 x 4096. Beyond, it is scatter."""
_INFERRED_SIDE = 2**14
"""The same along one axis."""
_SPARSE = 64
"""Rows that fill less than one in so many cells of a grid above the limit are scatter too."""

NamedColumns = Iterable[tuple[str, NDArray[Any]]]
Line = Callable[[int], int]


class _Coordinate(NamedTuple):
    name: str
    letter: str
    unit: str
    column: NDArray[Any]


def from_columns(
    table: NamedColumns, request: Request, line: Line | None = None, header: Sequence[str] = ()
) -> Stored:
    """The grid as [x], [y, x] or [z, y, x], coordinates rising. Cells not listed hold 0.

    Rows that lie on no lattice, or have no values, are points. The columns hold real numbers.
    Unless their names tell which are coordinates, `request.table` must be one of `LISTS`. `line`
    gives a row's line in its file, and `header` has the columns of words too, for messages.
    """
    names, columns = _numeric(table, request)
    axes, value = roles_of(names, columns, request)
    noun, number = ("line", line) if line else ("row", int)
    for i in axes:
        droppable = np.isnan(columns[i]) if value is None and gaps_are_nodata(request) else False
        if not (finite := np.isfinite(columns[i]) | droppable).all():
            where = f"{noun} {number(int(finite.argmin()))}"
            raise InputError("{where} lacks a coordinate; complete or remove it", where=where)
    unused = [name for name in header if name not in names and name.lower() not in INDEX_NAMES]
    if value is None and unused and request.table is None and len(axes) == len(names):
        request.warn(
            "column {unused} holds no numbers, so each point weighs 1; pass `table='points'` if "
            "that is meant",
            unused=unused[0],
        )
    if value is None or request.table == "points":
        return _points(names, columns, (axes, value), request)
    coordinates, lettered = _coordinates([names[i] for i in axes], [columns[i] for i in axes])
    if (grid := _cells(coordinates, request)) is None:
        return _points(names, columns, (axes, value), request)
    unit, factors = _common_unit(coordinates, request)
    cells, centres, steps = grid

    listed = np.zeros([len(c) for c in centres], bool)
    listed.reshape(-1)[cells] = True
    if np.count_nonzero(listed) < len(cells):
        rows = np.argsort(cells, kind="stable")
        first = np.flatnonzero(np.diff(cells[rows]) == 0)[0]
        a, b = (number(int(row)) for row in rows[first : first + 2])
        raise InputError(
            "{noun}s {a} and {b} give the same cell; remove the duplicates, or pass "
            "`table='points'` if they add up",
            noun=noun,
            a=a,
            b=b,
        )
    values = np.zeros(listed.shape)
    values.reshape(-1)[cells] = columns[value]

    centres = [c * f for c, f in zip(centres, factors, strict=True)]
    steps = [step * f for step, f in zip(steps, factors, strict=True)]
    numbered = all(is_number(c.name) for c in coordinates)
    placement = Placement(
        tuple(rounded(step or max(steps) or 1, 9) for step in steps),
        unit,
        tuple(float(c[0]) for c in centres),
        tuple(along(c.letter) for c in coordinates) if lettered or numbered else None,
        listed=True,
        names=None if numbered else tuple(c.name for c in coordinates),
        coordinates=tuple(centres),
    )
    return Stored(values, placement)


def _points(names: list[str], columns: Columns, roles: Roles, request: Request) -> Scattered:
    """The rows as points, with coordinates in the order x, y, z."""
    axes, value = roles
    request.allow(columns[0].shape)
    flat = axis_within(names[axes[0]])[1] != "degree"
    unasked = request.variable is None and request.table != "long"
    if value is not None and axis_named(names[value]) and flat and unasked:
        if request.table is None:
            request.warn(
                "column {name} is taken for a third coordinate; pass `table='points'` if it is "
                "one, or `table='long'` if it holds the weights",
                name=names[value],
            )
        axes, value = [*axes, value], None
    if value is not None and unasked and not is_amount(names[value]):
        notice = "column {name} weighs the points; pass `variable='none'` to count each once"
        notify(notice, name=names[value])
    found = _coordinates([names[i] for i in axes], [columns[i] for i in axes])[0]
    unit, factors = _common_unit(found, request)
    stored = np.column_stack([c.column for c in found[::-1]])
    values = stored if value is None else np.array(columns[value])
    return Scattered(values, places=stored * factors[::-1], unit=unit)


def _common_unit(coordinates: list[_Coordinate], request: Request) -> tuple[str, list[float]]:
    names, _, units, _ = zip(*coordinates, strict=True)
    return common_unit(names, units, request.cautions)


def _numeric(table: NamedColumns, request: Request) -> tuple[list[str], Columns]:
    """The columns as floats, without those that only count the rows."""
    kept = [(name, np.asarray(column, np.float64)) for name, column in table]
    data = [(n, c) for n, c in kept if n == request.variable or n.lower() not in INDEX_NAMES]
    if data and request.table == "points" and len(data[0][1]):
        counted = all(lattice.counts(column) for _, column in kept[:-1])
        if len(data) > 1 or (counted and not re.fullmatch(TALLY, data[0][0])):
            return [name for name, _ in data], [column for _, column in data]
    if len(data) == 1:  # The index of a series holds its positions.
        data = [(name or "index", column) for name, column in kept]
    if len(data) < (1 if request.table == "points" else 2) or not len(data[0][1]):
        raise InputError(
            "it needs a column of coordinates and a column of numbers beside them; add the values, "
            "or omit `table=` if it is no long table"
        )
    return [name for name, _ in data], [column for _, column in data]


def _coordinates(names: list[str], columns: Columns) -> tuple[list[_Coordinate], bool]:
    """The coordinates in the order z, y, x, and whether their names gave every letter."""
    letters, units = zip(*map(axis_within, names), strict=True)
    if len(names) == 2 and letters[0] == letters[1] and len(columns[0]) > 2:
        low, high = columns
        if (high[:-1] == low[1:]).all() and (high > low).all():  # Each bin ends at the next.
            return _coordinates(names[:1], [(low + high) / 2])
    # An axis that its name does not place takes the first letter left.
    own = [letter if letters.count(letter) == 1 else "" for letter in letters]
    free = (letter for letter in "xyz" if letter not in own)
    found = map(_Coordinate, names, [letter or next(free) for letter in own], units, columns)
    return sorted(found, key=lambda c: c.letter, reverse=True), all(own)


def _cells(
    coordinates: list[_Coordinate], request: Request
) -> tuple[NDArray[np.intp], Columns, list[float]] | None:
    """Each row's cell in the flattened grid, and each axis's centres and step. None for scatter."""
    places = [lattice.distinct(c.column) for c in coordinates]
    most = min(request.max_cells, _INFERRED_CELLS)
    if len(places) > 1:
        fits = [fit for found in places if (fit := lattice.fit(found, _INFERRED_SIDE))]
        size = math.prod(fit.size for fit in fits)
        refined = size > max(most, math.prod(lattice.by_least_gap(p).size for p in places))
        sparse = size > max(request.max_cells, _SPARSE * len(coordinates[0].column))
        if len(fits) < len(places) or refined or sparse:
            return None
    elif (even := lattice.fit_line(places[0])) and even.size <= max(most, len(places[0])):
        fits = [even]
    else:  # A line may be uneven.
        request.allow(places[0].shape)
        cells = np.searchsorted(places[0], coordinates[0].column, side="right") - 1
        return cells, places, [float(np.diff(places[0]).mean())]
    request.allow(shape := [fit.size for fit in fits])
    indices = [fit.cells(c.column) for fit, c in zip(fits, coordinates, strict=True)]
    cells = np.ravel_multi_index(indices, shape)
    return cells, [f.start + f.step * np.arange(f.size) for f in fits], [f.step for f in fits]
