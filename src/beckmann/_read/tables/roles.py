"""Which columns of a table hold coordinates, and which the values, by their names or look."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import InputError
from beckmann._base.messages import Message
from beckmann._base.text import listing
from beckmann._problem.lookalikes import LEAST_POINTS
from beckmann._raster.units import unit_name
from beckmann._read.request import Request
from beckmann._read.tables.numerals import is_number, is_word

LISTS = ("long", "points")
INDEX_NAMES = {"", "index", "id", "unnamed: 0", "#", "fid", "oid", "oid_", "objectid", "pointid"}
_NAMES = {
    "x": "x|lon|long|lng|longitude|easting|col|column",
    "y": "y|lat|latitude|northing|row",
    "z": "z",
}
_NUMBERED = r"(?:centroid|axis)[-_]([012])|(?:pos|loc)?([xyz])(?:m|c|pos|loc|coord|nm)?"
"""Positions as scikit-image, napari, ImageJ and the like call them."""
_POSITION = "pos|cent|loc"
"""Among many columns with an x or a y in their names, these words mark the position."""
_LABEL = r"(frame|slice|track|particle|label|class|cluster)s?([ _.-]?(id|ix|no|number|index))?"
"""The name of a column that tells rows apart, and is no mass."""
NO_WEIGHTS = "none"
"""With this as `variable`, each row of a table of points counts once."""
_UNIT = r"(?:\s*[(\[](.*)[)\]]|_(m|km|mm|um|deg))?"
MOST_NAMED = 4
"""Three coordinates and a value."""
_DISTINCT = 0.8
"""Of the coordinates of scattered points, over this share differ."""
TALLY = "count|proportion"
"""What pandas calls `value_counts`, whose rows are in no order."""
_AMOUNT = r"counts?|n|freq(uency)?|intensity|abundance|weights?|mass|prob(ability)?|density|values?"

Columns = Sequence[NDArray[Any]]
Roles = tuple[list[int], int | None]
"""The columns of the coordinates, and that of the values if there is one."""


def axis_named(name: str) -> tuple[str, str] | None:
    """The letter and the unit of a column that holds coordinates, such as "X (km)"."""
    for letter, pattern in _NAMES.items():
        if match := re.fullmatch(f"({pattern}){_UNIT}", name, re.IGNORECASE):
            angular = match[1].lower().startswith("l")
            return letter, unit_name(match[2] or match[3] or ("degree" if angular else ""))
    return None


def axis_within(name: str) -> tuple[str, str]:
    """As `axis_named` for names such as POINT_X or posY, with "" for what they leave open."""
    match = re.fullmatch(f"(.*?){_UNIT}", name, re.IGNORECASE | re.DOTALL)
    stem, unit = (match[1], unit_name(match[2] or match[3] or "")) if match else (name, "")
    if numbered := re.fullmatch(_NUMBERED, stem, re.IGNORECASE):
        return numbered[2].lower() if numbered[2] else "xyz"[int(numbered[1])], unit
    found = [a for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", stem) if (a := axis_named(word))]
    return (found[0][0], unit or found[0][1]) if len(found) == 1 else ("", unit)


def names_coordinates(fields: Sequence[str]) -> bool:
    """Whether a header says by itself that its table is long."""
    letters = {axis[0] for field in fields[:200] if (axis := axis_named(field))}
    named = [field for field in fields if field]
    line = len(named) == 2 and letters == {"x"} and all(map(is_word, named))
    return line or (len(letters) > 1 and not all(map(is_number, named[2:] or "x")))


def hinted(names: Sequence[str], variable: str | None = None) -> list[int]:
    """The columns whose names have an x, a y or a z in them, such as POINT_X or posY."""
    found = [i for i, name in enumerate(names[:200]) if axis_within(name)[0] and name != variable]
    positions = [i for i in found if re.search(_POSITION, names[i], re.IGNORECASE)]
    return positions if len(found) > 3 and len(positions) > 1 else found


def hints_at_positions(names: Sequence[str]) -> bool:
    """Whether a header has one column for x and one for y, under any names, among many others."""
    letters = sorted(axis_within(names[i])[0] for i in hinted(names))
    return len(names) > MOST_NAMED and letters in (["x", "y"], ["x", "y", "z"])


def may_be_scattered(values: NDArray[Any]) -> bool:
    """Whether a narrow matrix starts with two columns in which hardly a number repeats."""
    count, width = values.shape
    is_narrow = 2 <= width <= MOST_NAMED and count >= LEAST_POINTS
    return is_narrow and all(len(set(x[:100])) > _DISTINCT * min(count, 100) for x in values.T[:2])


def warn_of_samples(name: str, request: Request) -> None:
    """For a table's only column, unless its name or the caller says that it is mass."""
    if request.table is None and is_word(name) and not is_amount(name):
        request.warn(
            "its one column, {name}, is read as the masses along a line; pass `table='points'` if "
            "it holds samples, or `table='labelled'` ('header' without an index) if it is mass",
            name=name,
        )


def is_amount(name: str) -> bool:
    return bool(re.fullmatch(f"({_AMOUNT}|{TALLY}){_UNIT}", name, re.IGNORECASE))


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


def roles_of(names: Sequence[str], columns: Columns, request: Request) -> Roles:
    """The roles of some columns of numbers, by their names as far as those tell."""
    declared, variable = request.table == "long", request.variable
    if request.table == "points" and not names_coordinates(names):
        return _point_roles(names, request)
    axes: dict[str, int] = {}
    for i, name in enumerate(names):
        axis = axis_named(name)
        if axis and (name != variable or axis[0] != "z"):
            if axis[0] in axes:
                first = names[axes[axis[0]]]
                raise InputError(
                    "both {first} and {name} may be {letter}; remove or rename one",
                    first=first,
                    name=name,
                    letter=axis[0],
                )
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
        return list(axes.values()), (_value if declared else _weights)(others, names, request)

    if declared:
        return _declared_roles(names, columns, request)
    rises = (np.diff(columns[0]) > 0).all()
    if len(names) == 2 and (re.fullmatch(TALLY, names[1]) or (rises and is_amount(names[1]))):
        return [0], 1
    raise InputError(
        "its columns {names} may be coordinates and a value, or a narrow picture; pass `table= "
        "with 'long'|--table long` if they are coordinates and a value, 'points' if all are "
        "coordinates, or `'header'|--table header` if all are mass ('labelled' if the first is an "
        "index)",
        names=listing(names),
    )


def _alone(names: Sequence[str], columns: Columns, request: Request) -> Roles:
    """Of two columns that are both named as coordinates: points, unless they may be a curve."""
    if request.table == "long" and names[1].lower().startswith("y"):
        return [0], 1
    if request.variable is not None:
        raise InputError(
            "it has no column of values {variable!r}; omit `variable=`", variable=request.variable
        )
    gaps = np.diff(columns[0])
    curve = axis_within(names[1])[1] != "degree" and ((gaps > 0).all() or (gaps < 0).all())
    if curve and request.table != "points":
        raise InputError(
            "it has coordinates but no column of numbers beside them; pass `table='points'` if "
            "each row is a point, or `table='long'` if {y} holds the values at {x}",
            y=names[1],
            x=names[0],
        )
    return [0, 1], None


def _point_roles(names: Sequence[str], request: Request) -> Roles:
    """In a table of points, every column is a coordinate unless something marks the weights."""
    every = list(range(len(names)))
    axes = hinted(names, request.variable)
    if len(axes) in (2, 3) and len(axes) < len(names):
        return axes, _weights([i for i in every if i not in axes], names, request)
    value = None
    if request.variable is not None and len(names) > 1:
        value = _value(every, names, request)
    elif len(names) == 4 or (len(names) > 1 and re.fullmatch(TALLY, names[-1])):
        value = every[-1]
    elif (len(names) == 3 or is_amount(names[-1])) and names[1:] and every[-1] not in axes:
        request.warn(
            "column {name} is taken for a coordinate; if it holds the weights, pass "
            "`variable='{name}'`",
            name=names[-1],
        )
    if len(axes := [i for i in every if i != value]) > 3:
        raise InputError(
            "it has {count} columns of coordinates; name up to three x, y and z", count=len(axes)
        )
    return axes, value


def _declared_roles(names: Sequence[str], columns: Columns, request: Request) -> Roles:
    """In a table that is said to be long, by letters within the names or else by the order."""
    every, variable = list(range(len(names))), request.variable
    axes = hinted(names, variable)
    rest = [i for i in every if i not in axes]
    settled = len(rest) == 1 or len(names) > 4
    if (len(axes) in (2, 3) and rest) and (
        settled or (variable and not _repeats([columns[i] for i in axes]))
    ):
        return axes, _value(rest, names, request)
    if variable is None and len(names) <= 4:
        return _all_but(rest[-1] if rest else every[-1], names, columns, request)
    value = _value(every[1:], names, request)
    return every[: min(value, 3 if _repeats(columns[:2]) else 2)], value


def _all_but(value: int, names: Sequence[str], columns: Columns, request: Request) -> Roles:
    """Every other column as a coordinate, with a warning if the third may be a second value."""
    axes = [i for i in range(len(names)) if i != value]
    doubtful = len(axes) == 3 and not axis_within(names[axes[2]])[0]
    if doubtful and not _repeats([columns[i] for i in axes[:2]]):
        request.warn(
            "column {name} is taken for a third coordinate; if it is none, name the column of "
            "values with `variable=`",
            name=names[axes[2]],
        )
    return axes, value


def _weights(candidates: list[int], names: Sequence[str], request: Request) -> int | None:
    """The column of values beside named coordinates, or None if each row counts once."""
    if request.variable is not None:
        is_none = request.variable == NO_WEIGHTS and NO_WEIGHTS not in names
        return None if is_none else _value(candidates, names, request)
    if len(candidates) > 1:
        return None if request.table == "points" else _value(candidates, names, request)
    if not re.fullmatch(_LABEL, name := names[candidates[0]], re.IGNORECASE):
        return candidates[0]
    if request.table is None:
        request.warn(
            "column {name} is taken for a label, so each row is a point of weight 1; pass "
            "`table='points'` if that is meant, or `variable='{name}'` if it holds the mass",
            name=name,
        )
    return None


def _value(candidates: list[int], names: Sequence[str], request: Request) -> int:
    named = [i for i in candidates if request.variable in (None, names[i])]
    if len(named) != 1:
        several = Message("it has several value columns (`table='points'` counts each row once)")
        problem = several if named else f"it has no value column {request.variable!r}"
        raise request.choice_among(problem, [names[i] for i in candidates])
    return named[0]
