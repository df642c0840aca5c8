"""Tables that list a grid's cells as x, y, value."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._read.geometry import Geometry, along, common_unit, rounded, unit_name
from beckmann._read.numerals import is_number, is_word, parse
from beckmann._read.request import Refusal, Request, listing
from beckmann._read.stored import Stored
from beckmann._read.text import Row, Text

_NAMES = {
    "x": "x|lon|long|lng|longitude|easting|col|column",
    "y": "y|lat|latitude|northing|row",
    "z": "z",
}
_UNIT = r"(?:\s*[(\[](.*)[)\]]|_(m|km|mm|um|deg))?"


def _axis(name: str) -> tuple[str, str] | None:
    """The letter and the unit of a column that holds coordinates, such as "X (km)"."""
    for letter, pattern in _NAMES.items():
        if match := re.fullmatch(f"({pattern}){_UNIT}", name, re.IGNORECASE):
            angular = match[1].lower().startswith("l")
            return letter, unit_name(match[2] or match[3] or ("degree" if angular else ""))
    return None


def _names_coordinates(fields: list[str]) -> bool:
    letters = {axis[0] for field in fields[:200] if (axis := _axis(field))}
    named = [field for field in fields if field]
    line = len(named) == 2 and letters == {"x"} and all(map(is_word, named))
    return line or ({"x", "y"} <= letters and not all(map(is_number, named[2:] or "x")))


def find(text: Text) -> tuple[list[str], list[Row]] | None:
    """The header that names coordinates and the rows below it, if there is such a header."""
    for i, row in enumerate(text.rows[:100]):
        if _names_coordinates(row.fields):
            return row.fields, text.rows[i + 1 :]
        if any(row.fields) and not any(map(is_word, row.fields)):
            break
    if len(text.comment) == len(text.rows[0].fields) and _names_coordinates(text.comment):
        return text.comment, text.rows
    return None


def names(header: Row | None, rows: list[Row]) -> list[str]:
    """A header for a table that the caller declared long: x and y come first."""
    width = len(rows[0].fields)
    if width < 3:
        raise Refusal(f"it has {width} columns, too few for x, y, value; omit table= (--table)")
    given = header.fields if header and len(header.fields) == width else None
    return ["x", "y", *(given[2:] if given else map(str, range(2, width)))]


def resembled_by(values: NDArray[Any]) -> bool:
    """Whether a tall matrix starts with two columns that pair up as a grid's coordinates do."""
    count, width = values.shape
    if not 3 <= width < count or width > 6:
        return False
    x, y = (len(np.unique(values[:, i])) for i in (0, 1))
    dense = x * y == count or (count >= 8 and x * y <= 2 * count)
    sparse = count >= 32 and 2 * max(x, y) <= count
    return min(x, y) > 1 and (dense or sparse) and len(np.unique(values[:, :2], axis=0)) == count


def load(header: list[str], rows: list[Row], separator: str, request: Request) -> Stored:
    """The grid as [y, x] or [z, y, x], coordinates rising. Cells not listed hold 0."""
    rows = [row for row in rows if any(row.fields) and row.fields != header]
    if not rows:
        raise Refusal("it holds a header but no values; save it again with data")
    if len(rows[0].fields) == len(header) + 1 and rows[0].fields[-1]:
        header = ["", *header]  # R gives its row names no column name.
    while not header[-1]:
        header = header[:-1]
    for row in rows:
        if len(row.fields) < len(header) or any(row.fields[len(header) :]):
            raise Refusal(
                f"line {row.line} has {len(row.fields)} fields but the header has {len(header)}, "
                "so the table is ragged or truncated; complete or remove the line"
            )
    axes, value = _columns(header, rows, request)
    picked = [*(column for column, _, _ in axes), value]
    rows = [Row(row.line, [row.fields[i] for i in picked], row.quoted) for row in rows]
    numbers = parse(rows, separator, request)
    if (bad := np.flatnonzero(~np.isfinite(numbers[:, :-1]).all(axis=1))).size:
        raise Refusal(f"line {rows[bad[0]].line} lacks a coordinate; complete or remove it")

    fitted = [_fit(numbers[:, i], header[axis[0]], rows) for i, axis in enumerate(axes)]
    shape = tuple(int(index.max()) + 1 for index, _ in fitted)
    request.allow(shape)
    cells = np.ravel_multi_index(tuple(index.astype(np.intp) for index, _ in fitted), shape)
    order = np.argsort(cells, kind="stable")
    if (twice := np.flatnonzero(np.diff(cells[order]) == 0)).size:
        a, b = (rows[i].line for i in order[twice[0] : twice[0] + 2])
        raise Refusal(f"lines {a} and {b} give the same cell; sum or remove the duplicates")
    values = np.zeros(shape)
    values.flat[cells] = numbers[:, -1]

    unit, factors = common_unit([unit for _, _, unit in axes])
    steps = [step * f for (_, step), f in zip(fitted, factors, strict=True)]
    geometry = Geometry(
        tuple(rounded(step or max(steps) or 1, 9) for step in steps),
        unit,
        tuple((numbers[:, :-1].min(axis=0) * factors).tolist()),
        tuple(along(letter) for _, letter, _ in axes),
        listed=True,
    )
    return Stored(values, geometry)


def _columns(
    header: list[str], rows: list[Row], request: Request
) -> tuple[list[tuple[int, str, str]], int]:
    """The column, letter and unit of each axis, and the column of the values."""
    axes: dict[str, tuple[int, str, str]] = {}
    others = []
    for i, name in enumerate(header):
        if (axis := _axis(name)) and (name != request.variable or axis[0] != "z"):
            if axis[0] in axes:
                first = header[axes[axis[0]][0]]
                raise Refusal(f"both {first} and {name} may be {axis[0]}; remove or rename one")
            axes[axis[0]] = (i, *axis)
        elif name == request.variable or (
            name.lower() not in ("", "index", "id", "unnamed: 0")
            and any(not is_word(row.fields[i]) and row.fields[i] for row in rows)
        ):
            others.append(i)
    if not others and "z" in axes:
        others = [axes.pop("z")[0]]
    if not others:
        raise Refusal("it has coordinates but no column of numbers beside them; add the values")
    named = [i for i in others if request.variable in (None, header[i])]
    if len(named) != 1:
        problem = "several value columns" if named else f"no value column {request.variable!r}"
        choices = listing([header[i] for i in others])
        raise Refusal(f"it has {problem}; pass variable= (--variable) with one of: {choices}")
    return [axes[letter] for letter in "zyx" if letter in axes], named[0]


def _fit(places: NDArray[Any], name: str, rows: list[Row]) -> tuple[NDArray[Any], float]:
    """Each row's index along an axis, and the step: the least gap, or 0 if there is none."""
    distinct = np.unique(places)
    distinct = distinct[np.diff(distinct, prepend=-np.inf) > 1e-12 * np.abs(distinct).max()]
    if len(distinct) < 2:
        return np.zeros(len(places)), 0.0
    gaps = np.diff(distinct)
    # Printed coordinates are rounded, so the step is refined over the whole extent.
    least = gaps[gaps < 1.1 * gaps.min()].mean()
    step = (distinct[-1] - distinct[0]) / np.round(gaps / least).sum()
    position = (places - distinct[0]) / step
    if np.abs(position - np.round(position)).max() > 0.02:
        rough = (places - distinct[0]) / least
        worst = int(np.argmax(np.abs(rough - np.round(rough))))
        raise Refusal(
            f"{name} is not on a regular grid: its nearest values are {gaps.min():.6g} apart, but "
            f"line {rows[worst].line} has {places[worst]:.10g}, no whole number of such steps from "
            f"{distinct[0]:.10g}; bin the points, or list two adjacent cells, with value 0 if empty"
        )
    return np.round(position), float(step)
