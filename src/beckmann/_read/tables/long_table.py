"""Tables that list cells or points: one to three columns of coordinates, and one of values."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beckmann._raster import lattice
from beckmann._raster.units import rounded, unit_name
from beckmann._read.placement import Placement, along, common_unit
from beckmann._read.request import ChoiceRefusal, Refusal, Request, listing
from beckmann._read.stored import Stored
from beckmann._read.tables.numerals import gaps_are_nodata, is_number, is_word
from beckmann._read.tables.scattered import Scattered

LISTS = ("long", "points")
INDEX_NAMES = {"", "index", "id", "unnamed: 0", "#", "fid", "oid", "oid_", "objectid", "pointid"}
_NAMES = {
    "x": "x|lon|long|lng|longitude|easting|col|column",
    "y": "y|lat|latitude|northing|row",
    "z": "z",
}
_UNIT = r"(?:\s*[(\[](.*)[)\]]|_(m|km|mm|um|deg))?"
_TALLY = "count|proportion"
"""What pandas calls `value_counts`, whose rows are in no order."""
_AMOUNT = r"counts?|n|freq(uency)?|intensity|abundance|weights?|mass|prob(ability)?|density|values?"
_INFERRED_CELLS = 2**24
"""The most cells that a step below the least gap may give: 4096 x 4096. Beyond, it is scatter."""
_INFERRED_SIDE = 2**14
"""The same along one axis."""
_SPARSE = 64
"""Rows that fill less than one in so many cells of a grid above the limit are scatter too."""

Columns = Sequence[NDArray[Any]]
NamedColumns = Iterable[tuple[str, NDArray[Any]]]
Line = Callable[[int], int]
Roles = tuple[list[int], int | None]
"""The columns of the coordinates, and that of the values if there is one."""


class _Coordinate(NamedTuple):
    name: str
    letter: str
    unit: str
    column: NDArray[Any]


def axis_named(name: str) -> tuple[str, str] | None:
    """The letter and the unit of a column that holds coordinates, such as "X (km)"."""
    for letter, pattern in _NAMES.items():
        if match := re.fullmatch(f"({pattern}){_UNIT}", name, re.IGNORECASE):
            angular = match[1].lower().startswith("l")
            return letter, unit_name(match[2] or match[3] or ("degree" if angular else ""))
    return None


def _axis_within(name: str) -> tuple[str, str]:
    """As `axis_named` for names such as POINT_X or posY, with "" for what they leave open."""
    match = re.fullmatch(f"(.*?){_UNIT}", name, re.IGNORECASE | re.DOTALL)
    stem, unit = (match[1], unit_name(match[2] or match[3] or "")) if match else (name, "")
    found = [a for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", stem) if (a := axis_named(word))]
    return (found[0][0], unit or found[0][1]) if len(found) == 1 else ("", unit)


def names_coordinates(fields: Sequence[str]) -> bool:
    """Whether a header says by itself that its table is long."""
    letters = {axis[0] for field in fields[:200] if (axis := axis_named(field))}
    named = [field for field in fields if field]
    line = len(named) == 2 and letters == {"x"} and all(map(is_word, named))
    return line or (len(letters) > 1 and not all(map(is_number, named[2:] or "x")))


def warn_of_samples(name: str, request: Request) -> None:
    """For a table's only column, unless its name or the caller says that it is mass."""
    if request.table is None and is_word(name) and not _is_amount(name):
        request.warn(
            f"its one column, {name}, is read as the masses along a line; pass table='points' if "
            "it holds samples, or table='labelled' ('header' without an index) if it is mass"
        )


def _is_amount(name: str) -> bool:
    return bool(re.fullmatch(f"({_AMOUNT}|{_TALLY}){_UNIT}", name, re.IGNORECASE))


def resembled_by(values: NDArray[Any]) -> bool:
    """Whether a tall matrix starts with columns that run as coordinates do."""
    count, width = values.shape
    if width == 2:  # One order in 120 rises by chance.
        return count >= 5 and bool((np.diff(values[:, 0]) > 0).all())
    if not 3 <= width < count or width > 6:
        return False
    for axes in (2, 3)[: width - 2]:
        sizes = [len(np.unique(values[:, i])) for i in range(axes)]
        dense = math.prod(sizes) == count or (count >= 8 and math.prod(sizes) <= 2 * count)
        sparse = axes == 2 and count >= 32 and 2 * max(sizes) <= count
        if min(sizes) > 1 and (dense or sparse) and not _repeats(list(values.T[:axes])):
            return True
    return False


def _repeats(columns: Columns) -> bool:
    """Whether two rows agree in all these columns."""
    order = np.lexsort(tuple(columns))
    return bool(np.all([np.diff(column[order]) == 0 for column in columns], axis=0).any())


def from_columns(
    table: NamedColumns, request: Request, line: Line | None = None, header: Sequence[str] = ()
) -> Stored:
    """The grid as [x], [y, x] or [z, y, x], coordinates rising. Cells not listed hold 0.

    Rows that lie on no lattice, or have no values, are points. The columns hold real numbers.
    Unless their names tell which are coordinates, `request.table` must be one of `LISTS`. `line`
    gives a row's line in its file, and `header` has the columns of words too, for messages.
    """
    names, columns = _numeric(table, request)
    axes, value = _roles(names, columns, request)
    noun, number = ("line", line) if line else ("row", int)
    for i in axes:
        droppable = np.isnan(columns[i]) if value is None and gaps_are_nodata(request) else False
        if not (finite := np.isfinite(columns[i]) | droppable).all():
            where = f"{noun} {number(int(finite.argmin()))}"
            raise Refusal(f"{where} lacks a coordinate; complete or remove it")
    unused = [name for name in header if name not in names and name.lower() not in INDEX_NAMES]
    if value is None and unused and request.table is None:
        request.warn(
            f"column {unused[0]} holds no numbers, so each point weighs 1; pass table='points' if "
            "that is meant"
        )
    if value is None or request.table == "points":
        return _points(names, columns, (axes, value), request)
    coordinates, lettered = _coordinates([names[i] for i in axes], [columns[i] for i in axes])
    unit, factors = common_unit([c.unit for c in coordinates])
    if (grid := _cells(coordinates, request)) is None:
        return _points(names, columns, (axes, value), request)
    cells, centres, steps = grid

    listed = np.zeros([len(c) for c in centres], bool)
    listed.reshape(-1)[cells] = True
    if np.count_nonzero(listed) < len(cells):
        rows = np.argsort(cells, kind="stable")
        first = np.flatnonzero(np.diff(cells[rows]) == 0)[0]
        a, b = (number(int(row)) for row in rows[first : first + 2])
        raise Refusal(
            f"{noun}s {a} and {b} give the same cell; remove the duplicates, or pass "
            "table='points' if they add up"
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
    flat = _axis_within(names[axes[0]])[1] != "degree"
    unasked = request.variable is None and request.table != "long"
    if value is not None and axis_named(names[value]) and flat and unasked:
        if request.table is None:
            request.warn(
                f"column {names[value]} is taken for a third coordinate; pass table='points' if "
                "it is one, or table='long' if it holds the weights"
            )
        axes, value = [*axes, value], None
    found = _coordinates([names[i] for i in axes], [columns[i] for i in axes])[0]
    unit, factors = common_unit([c.unit for c in found])
    stored = np.column_stack([c.column for c in found[::-1]])
    values = stored if value is None else np.array(columns[value])
    return Scattered(values, places=stored * factors[::-1], unit=unit)


def _numeric(table: NamedColumns, request: Request) -> tuple[list[str], Columns]:
    """The columns as floats, without those that only count the rows."""
    kept = [(name, np.asarray(column, np.float64)) for name, column in table]
    data = [(n, c) for n, c in kept if n == request.variable or n.lower() not in INDEX_NAMES]
    if data and request.table == "points" and len(data[0][1]):
        counted = all(lattice.counts(column) for _, column in kept[:-1])
        if len(data) > 1 or (counted and not re.fullmatch(_TALLY, data[0][0])):
            return [name for name, _ in data], [column for _, column in data]
    if len(data) == 1:  # The index of a series holds its positions.
        data = [(name or "index", column) for name, column in kept]
    if len(data) < (1 if request.table == "points" else 2) or not len(data[0][1]):
        raise Refusal(
            "it needs a column of coordinates and a column of numbers beside them; add the "
            "values, or omit table= if it is no long table"
        )
    return [name for name, _ in data], [column for _, column in data]


def _coordinates(names: list[str], columns: Columns) -> tuple[list[_Coordinate], bool]:
    """The coordinates in the order z, y, x, and whether their names gave every letter."""
    letters, units = zip(*map(_axis_within, names), strict=True)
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


def _roles(names: Sequence[str], columns: Columns, request: Request) -> Roles:
    """By the columns' names, as far as those tell."""
    declared, variable = request.table == "long", request.variable
    if request.table == "points" and not names_coordinates(names):
        return _point_roles(names, request)
    axes: dict[str, int] = {}
    for i, name in enumerate(names):
        axis = axis_named(name)
        if axis and (name != variable or axis[0] != "z"):
            if axis[0] in axes:
                first = names[axes[axis[0]]]
                raise Refusal(f"both {first} and {name} may be {axis[0]}; remove or rename one")
            axes[axis[0]] = i
    others = [i for i in range(len(names)) if i not in axes.values()]
    if not others and "z" in axes and (len(axes) == 3 or variable or declared):
        others = [axes.pop("z")]
    if names_coordinates(names):
        # The flag adds a third coordinate to x and y, or makes the y of two columns the value.
        third = len(names) == 4 and len(others) == 2 and variable in (None, names[others[1]])
        if third and declared:
            if variable is None or _repeats([columns[i] for i in axes.values()]):
                return _all_but(others[1], names, columns, request)
        elif not others:
            return _alone(names, columns, request)
        return list(axes.values()), _value(others, names, request)

    if declared:
        return _declared_roles(names, columns, request)
    rises = (np.diff(columns[0]) > 0).all()
    if len(names) == 2 and (re.fullmatch(_TALLY, names[1]) or (rises and _is_amount(names[1]))):
        return [0], 1
    raise Refusal(
        f"its columns {listing(names)} may be coordinates and a value, or a narrow picture; "
        "pass table= with 'long' if they are coordinates and a value, 'points' if all are "
        "coordinates, or 'header' if all are mass ('labelled' if the first is an index)"
    )


def _alone(names: Sequence[str], columns: Columns, request: Request) -> Roles:
    """Of two columns that are both named as coordinates: points, unless they may be a curve."""
    if request.table == "long" and names[1].lower().startswith("y"):
        return [0], 1
    if request.variable is not None:
        raise Refusal(f"it has no column of values {request.variable!r}; omit variable=")
    gaps = np.diff(columns[0])
    curve = _axis_within(names[1])[1] != "degree" and ((gaps > 0).all() or (gaps < 0).all())
    if curve and request.table != "points":
        raise Refusal(
            "it has coordinates but no column of numbers beside them; pass table='points' if "
            f"each row is a point, or table='long' if {names[1]} holds the values at {names[0]}"
        )
    return [0, 1], None


def _point_roles(names: Sequence[str], request: Request) -> Roles:
    """In a table of points, every column is a coordinate unless something marks the weights."""
    every = list(range(len(names)))
    hinted = [i for i in every if _axis_within(names[i])[0] and names[i] != request.variable]
    if len(hinted) in (2, 3) and len(hinted) < len(names):
        return hinted, _value([i for i in every if i not in hinted], names, request)
    value = None
    if request.variable is not None and len(names) > 1:
        value = _value(every, names, request)
    elif len(names) == 4 or (len(names) > 1 and re.fullmatch(_TALLY, names[-1])):
        value = every[-1]
    elif (len(names) == 3 or _is_amount(names[-1])) and names[1:] and every[-1] not in hinted:
        request.warn(
            f"column {names[-1]} is taken for a coordinate; if it holds the weights, pass "
            f"variable='{names[-1]}'"
        )
    if len(axes := [i for i in every if i != value]) > 3:
        raise Refusal(f"it has {len(axes)} columns of coordinates; name up to three x, y and z")
    return axes, value


def _declared_roles(names: Sequence[str], columns: Columns, request: Request) -> Roles:
    """In a table that is said to be long, by letters within the names or else by the order."""
    every, variable = list(range(len(names))), request.variable
    hinted = [i for i in every if _axis_within(names[i])[0] and names[i] != variable]
    rest = [i for i in every if i not in hinted]
    settled = len(rest) == 1 or len(names) > 4
    if (len(hinted) in (2, 3) and rest) and (
        settled or (variable and not _repeats([columns[i] for i in hinted]))
    ):
        return hinted, _value(rest, names, request)
    if variable is None and len(names) <= 4:
        return _all_but(rest[-1] if rest else every[-1], names, columns, request)
    value = _value(every[1:], names, request)
    return every[: min(value, 3 if _repeats(columns[:2]) else 2)], value


def _all_but(value: int, names: Sequence[str], columns: Columns, request: Request) -> Roles:
    """Every other column as a coordinate, with a warning if the third may be a second value."""
    axes = [i for i in range(len(names)) if i != value]
    doubtful = len(axes) == 3 and not _axis_within(names[axes[2]])[0]
    if doubtful and not _repeats([columns[i] for i in axes[:2]]):
        request.warn(
            f"column {names[axes[2]]} is taken for a third coordinate; if it is none, name "
            "the column of values with variable="
        )
    return axes, value


def _value(candidates: list[int], names: Sequence[str], request: Request) -> int:
    named = [i for i in candidates if request.variable in (None, names[i])]
    if len(named) != 1:
        problem = "several value columns" if named else f"no value column {request.variable!r}"
        raise ChoiceRefusal.among(f"it has {problem}", [names[i] for i in candidates])
    return named[0]
