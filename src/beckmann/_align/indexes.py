"""Alignment by labels that are no coordinates of a regular grid: text, dates or uneven steps."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from beckmann._align.inputs import Input
from beckmann._base.arrays import Host
from beckmann._base.errors import InputError, warn
from beckmann._raster.lattice import EXACT, counts
from beckmann._raster.placement import Placement
from beckmann._raster.raster import Raster
from beckmann._read.objects import is_a
from beckmann._read.tables.roles import hints_at_positions

TABLE_COLUMNS = range(2, 5)
"""So many named columns are more likely a list of points than a picture."""

Axes = list[tuple[Hashable, Any]]
"""Each axis's name and its pandas index, either of which may be None."""


def _is_pandas(x: object) -> bool:
    return is_a(x, "pandas", "Series") or is_a(x, "pandas", "DataFrame")


def values_of(x: Any) -> Any:
    """The numbers of an input, with NaN for what pandas calls missing."""
    if isinstance(x, Raster):
        return x.values
    if _is_pandas(x) and np.asarray(x).dtype == object:
        try:
            return x.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            return x
    return x


def _axes(x: Any, ndim: int) -> Axes:
    if _is_pandas(x):
        found: Axes = [(None, index) for index in x.axes]
    elif hasattr(x, "indexes"):
        found = [(name, x.indexes.get(name)) for name in x.dims]
    else:
        found = [(name, None) for name in getattr(x, "dimensions", [None] * ndim)]
    return found[-ndim:]


def reordering(wanted: Any, own: Any) -> Host | None:
    """The places in the index `own` of the labels `wanted`, if both hold the same ones."""
    if own.equals(wanted):
        return np.arange(len(own))
    if len(own) != len(wanted) or not (own.is_unique and wanted.is_unique):
        return None
    places = own.get_indexer(wanted)
    return None if (places < 0).any() else places


def _in_order(index: Any) -> Any:
    """Numbers and dates have an order of their own. Text keeps the user's."""
    ordered = index is None or index.is_monotonic_decreasing or index.dtype.kind not in "iufMm"
    return index if ordered or not index.is_unique else index.sort_values()


def by_equal_labels(inputs: Sequence[Input], ndim: int | None) -> tuple[list[Input], int]:
    """The inputs with their cells in the order of the first's, and how many axes the grid has."""
    first, model = inputs[0].name, inputs[0].given
    ndim = len(inputs[0].dims) or ndim or np.ndim(values_of(model))
    wanted = [(name, _in_order(index)) for name, index in _axes(model, ndim)]
    names = [name for name, _ in wanted]
    if (
        _is_pandas(model)
        and ndim == model.ndim == 2
        and all(isinstance(x, str) for x in model.columns)
        and (model.shape[1] in TABLE_COLUMNS or hints_at_positions(list(model.columns)))
    ):
        warn(
            "{first} has {count} named columns, and is solved as an image that wide; for a list of "
            "points, pass beckmann.read(table, table='long'), or else table.to_numpy()",
            UserWarning,
            first=first,
            count=model.shape[1],
        )
    found = []
    for x in inputs:
        axes = _axes(x.given, ndim)
        own = [name for name, _ in axes]
        by_name = None not in names and set(own) == set(names)
        order = [own.index(name) for name in names] if by_name else list(range(len(axes)))
        picks = []
        for (name, index), k in zip(wanted, order, strict=False):
            mine = axes[k][1]
            places = None if index is None or mine is None else reordering(index, mine)
            if places is None and index is not None and mine is not None:
                raise ValueError(
                    f"{first} and {x.name} have different labels along "
                    f"{'an axis' if name is None else repr(name)}, which are no coordinates of a "
                    "regular grid; reindex one like the other, or pass their values alone"
                )
            picks.append(places)
        move = partial(_rearranged, order=order, picks=picks)
        found.append(replace(x, given=values_of(x.given), moves=(move,)))
    return found, ndim


def by_table_labels(
    grids: Sequence[Placement], *, spacing_given: bool
) -> tuple[list[Placement], list[Callable[[Host], Host]]]:
    """Match those tables by their labels that have no coordinates.

    Counters are positions beside other labels that step by 1, or on a line beside any numbers.
    All other labels must be the same in each table, whose cells then take one order.

    Returns:
        The grids, and for each a function that puts its values in that order.
    """
    grids, ndim = list(grids), grids[0].ndim
    picks: list[list[Host | None]] = [[None] * x.ndim for x in grids]
    moves: list[Any] = [partial(_rearranged, order=range(len(x)), picks=x) for x in picks]
    tables = {k: own for k, x in enumerate(grids) if x.ndim == ndim and (own := _labels(x))}
    loose = [k for k in tables if grids[k].unit == "pixel"]
    axes = [{k: own[j] for k, own in tables.items() if own[j] is not None} for j in range(ndim)]
    if loose and all(_are_positions(grids[k], own) for k, own in tables.items()):
        # Matrices that count from one number are pictures, and their sizes must agree.
        ends = [{(x.min(), x.max() if ndim == 1 else 0) for x in axis.values()} for axis in axes]
        if len(loose) < len(tables) or any(len(both) > 1 for both in ends):
            for k in loose:
                origin = tuple(float(x[0]) for x in tables[k] if x is not None)
                whole = origin if len(origin) == ndim else None
                grids[k] = replace(grids[k], unit="", origin=whole, coordinates=tables[k])
            return grids, moves
    for j, axis in enumerate(axes):
        model = min(axis, key=lambda k: k in loose, default=0)
        for k in (k for k in loose if k in axis and not np.array_equal(axis[k], axis[model])):
            pair = [(grids[i].path, axis[i]) for i in (model, k)]
            picks[k][j] = _places(pair, spacing_given=spacing_given)
    return grids, moves


def _labels(x: Placement) -> tuple[Any, ...] | None:
    return x.labels or (x.coordinates if x.ndim == 1 and not x.unit else None)


def _are_positions(x: Placement, labels: Sequence[Host | None]) -> bool:
    """Whether labels lie on the scale of counters."""
    return (len(labels) == 1 and not x.unit) or (
        x.unit in ("", "pixel")
        and all(
            own is None or (own.dtype.kind == "f" and np.allclose(abs(np.diff(own)), 1, EXACT))
            for own in labels
        )
    )


def _places(pair: Sequence[tuple[str, Host]], *, spacing_given: bool) -> Host | None:
    """Where the second table has each of the first's labels, or None to pair them as they lie."""
    (first, wanted), (other, own) = ((path, labels.tolist()) for path, labels in pair)
    places = {label: i for i, label in enumerate(own)}
    if len(places) == len(own) == len(wanted) and set(places) == set(wanted):
        if own != wanted[::-1]:
            warn(
                "{other} has its labels in another order, and takes {first}'s",
                UserWarning,
                other=other,
                first=first,
            )
        return np.array([places[label] for label in wanted])
    odd = sorted(set(own) ^ set(wanted), key=str)
    fault = f"{first} and {other} have different labels"
    fault += f" (only one has {odd[0]!r})" if odd else " (some repeat)"
    if len(own) != len(wanted):
        raise ValueError(f"{fault}, which give no positions; list the same labels in both")
    if not (spacing_given or any(counts(labels) for _, labels in pair)):
        raise InputError(
            "{fault}, which give no positions; list the same labels in both, or pass `spacing=` to "
            "compare them cell by cell",
            fault=fault,
        )
    warn("{fault}; they are compared cell by cell", UserWarning, fault=fault)
    return None


def warn_of_uneven(positions: Host | None) -> None:
    """For a line that is measured in cells although nobody asked for that."""
    if positions is not None and not np.allclose(gaps := np.diff(positions), gaps[0], EXACT, 0):
        warn(
            "the positions are uneven, but each step from one to the next counts as 1; pass "
            "`spacing='coords'` to measure by the positions, or `spacing=1` to count the steps",
            UserWarning,
        )


def _rearranged(x: Host, *, order: Sequence[int], picks: Sequence[Host | None]) -> Host:
    lead = x.ndim - len(order)
    if lead < 0:
        return x  # The solver says what is wrong with its shape.
    x = x.transpose(*range(lead), *(lead + k for k in order))
    for axis, places in enumerate(picks, lead):
        x = x if places is None else np.take(x, places, axis=axis)
    return x
