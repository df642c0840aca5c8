"""pandas Series and DataFrames, whose numeric labels are coordinates."""

import contextlib
import sys
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import InputError, MassWarning, NoGridError, warn
from beckmann._base.text import listing
from beckmann._read.cf.coordinates import place
from beckmann._read.dimension import Dimension
from beckmann._read.request import Request
from beckmann._read.stored import Stored, require_real
from beckmann._read.tables import long_table, roles
from beckmann._read.tables.margins import MARGIN, ROUNDED_SUM

_TEXT_LABELS = (
    "its {labels} text or missing labels, which have no distance between them; give it numeric "
    "positions with set_axis(), or pass its to_numpy() to set the values one cell apart"
)


def without_totals(x: Any, name: str) -> Any:
    """A pandas object without a last row or column that is named as a total and sums the others.

    Anything else stays as it is.
    """
    for k, index in enumerate(x.axes if hasattr(x, "iloc") else ()):
        if len(index) < 3 or not MARGIN.fullmatch(label := str(index[-1]).strip()):
            continue
        rest, last = x.take(range(len(index) - 1), axis=k), x.take([-1], axis=k)
        with contextlib.suppress(TypeError, ValueError):  # Not all are numbers.
            sums, totals = (np.nansum(np.asarray(y, dtype=float), axis=k) for y in (rest, last))
            is_sum = np.allclose(sums, totals, ROUNDED_SUM, 0)
            x = rest.set_axis(rest.axes[k].infer_objects(), axis=k) if is_sum else x
            warn(
                "the last {line} of {name}, {label!r}, {fate}",
                MassWarning,
                line=("row", "column")[k],
                name=name,
                label=label,
                fate="sums the others, and is left out as their total; rename it if it is mass"
                if is_sum
                else "may be a total, but counts as mass; remove it if it is one",
            )
    return x


def from_series(series: Any, request: Request) -> Stored:
    """A line at the index's positions, or the long table that an index of several levels is."""
    request.pick_frame(1)
    index, values = series.index, _numbers(series)
    if request.table == "points" and _is_default(index):
        return long_table.from_columns([(str(series.name), values)], request)
    levels = [_labels(index.get_level_values(i)) for i in range(index.nlevels)]
    known = [labels for labels in levels if labels is not None]
    if len(known) < len(levels):
        raise NoGridError(_TEXT_LABELS, labels="index holds")
    if len(known) > 3:
        raise NoGridError(
            "its index has {count} levels; select or sum until three are left", count=len(known)
        )
    if len(known) > 1 or request.table == "points":
        names = [str(name or letter) for name, letter in zip(index.names, "xyz", strict=False)]
        places = [np.asarray(Dimension("", len(values), labels).positions) for labels in known]
        columns = [*zip(names, places, strict=True), ("its values", values)]
        kind = "points" if request.table == "points" else "long"
        declared = replace(request, table=kind, variable="its values")
        return long_table.from_columns(columns, declared)
    request.allow(values.shape)
    order = np.argsort(known[0], kind="stable")
    axis = Dimension(_name(index, "x"), len(values), known[0][order])
    return Stored(values[order], place([axis], request.cautions))


def from_frame(frame: Any, request: Request) -> Stored:
    """A long table if the names say so, or else a matrix whose rows are y and columns x."""
    request.pick_frame(1)
    names = [str(name) for name in frame.columns]
    if request.table in (None, *roles.LISTS):
        levels = [str(name) for name in frame.index.names if name is not None]
        words = frame.shape[1] > 0 and _labels(frame.columns) is None
        if request.table or (words and roles.names_coordinates([*levels, *names])):
            frame = frame.reset_index(allow_duplicates=True) if levels else frame
            numeric = [(str(n), _numbers(c)) for n, c in frame.items() if _dtype(c).kind in "biuf"]
            return long_table.from_columns(numeric, request, header=names)
        if words and request.variable in names:
            return from_series(frame.iloc[:, names.index(request.variable)], request)
        if words and len(names) == 1:
            if _is_default(frame.index):
                roles.warn_of_samples(names[0], request)
            return from_series(frame.iloc[:, 0], request)
        if words and (len(names) <= roles.MOST_NAMED or roles.hints_at_positions(names)):
            raise NoGridError(
                "its columns {names} may be coordinates and a value, or a narrow picture; pass "
                "`table='long'` for the first, `table='points'` for points, or `table='matrix'` "
                "if all are mass",
                names=listing(names),
            )
    return _matrix(frame, request)


def _matrix(frame: Any, request: Request) -> Stored:
    request.allow(frame.shape)
    if frame.empty:
        return Stored(np.zeros(frame.shape))
    values = np.stack([_numbers(column) for _, column in frame.items()], axis=1)
    if request.table == "matrix":
        return Stored(values)
    axes, placed = [], False
    for k, (index, letter) in enumerate(zip(frame.axes, "yx", strict=True)):
        if index.nlevels > 1:
            raise NoGridError(
                "its labels have several levels; stack() it, or pass `table='matrix'`"
            )
        if _is_default(index):  # Beside coordinates, 0, 1, 2 and so on are positions too.
            labels: NDArray[Any] | None = np.arange(len(index))
        elif (labels := _labels(index)) is not None:
            placed = True
            if not (labels[1:] < labels[:-1]).all():  # A map's rows fall, and stay so.
                order = np.argsort(labels, kind="stable")
                values, labels = values.take(order, axis=k), labels[order]
        elif request.table is None:
            raise NoGridError(_TEXT_LABELS, labels=("index holds", "columns have")[k])
        axes.append(Dimension(_name(index, letter), len(index), labels))
    return Stored(values, place(axes, request.cautions) if placed else None)


def _dtype(column: Any) -> np.dtype[Any]:
    """The NumPy type behind a column, which may be nullable, sparse or categorical."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column.dtype
    kind = sys.modules["pandas"].api.types.infer_dtype(column.dropna().astype(object))
    real = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")
    return np.dtype(float if kind in real else object)


def _numbers(column: Any) -> NDArray[Any]:
    """A column's values, with NaN for NA."""
    if (dtype := _dtype(column)).kind == "O":
        raise InputError(
            "column {name} holds more than numbers; drop or convert it", name=column.name
        )
    require_real(dtype)
    if dtype is column.dtype:
        return column.to_numpy()
    return column.astype(object).to_numpy(dtype=float, na_value=np.nan)


def _labels(index: Any) -> NDArray[Any] | None:
    """Numbers or dates, if the labels are or spell them. A bin stands for its middle."""
    pandas = sys.modules["pandas"]
    if index.nlevels > 1 or index.hasnans:
        return None
    if isinstance(index, pandas.CategoricalIndex):
        index = index.categories.take(index.codes)
    if isinstance(index, pandas.IntervalIndex):
        index = index.mid
    if isinstance(index, pandas.PeriodIndex):
        index = index.to_timestamp()
    if getattr(index, "tz", None) is not None:
        index = index.tz_convert(None)
    if (labels := np.asarray(index)).dtype.kind in "iufmM":
        return labels
    try:
        return labels.astype(float)
    except (TypeError, ValueError):
        return None


def _is_default(index: Any) -> bool:
    """Whether an index only counts, as pandas makes it when none is given."""
    counts = isinstance(index, sys.modules["pandas"].RangeIndex) and index.name is None
    return counts and (index.start, index.step) == (0, 1)


def _name(index: Any, letter: str) -> str:
    return letter if index.name is None else str(index.name)
