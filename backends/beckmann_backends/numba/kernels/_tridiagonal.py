"""Tridiagonal solves down the first axis, with a mode of the other axes in each lane.

A mode's matrix is diag(base) + D' diag(link) D, where D takes the differences between rows. Its
pivots are link[i] + e[i], with e[0] = base[0] and e[i + 1] = base[i + 1] + link[i] e[i] / pivot[i].
The table, of shape (rows, modes), holds e, the pivot's excess, which float32 would lose in the
pivot itself.

`base` and `link` have rank two. `by_row`, of shape (rows, 4), holds two coefficients for each of
them, which multiply the two rows of `by_mode`, of shape (2, modes).
"""

from typing import Any

from beckmann.backend import Host
from beckmann_backends.numba._jit import helper, kernel
from beckmann_backends.numba._simd import lanes_of, load_some, splat, store_some, where_less


@kernel
def factorize(table: Host, by_row: Host, by_mode: Host, excess: Host) -> None:
    """Fill the table, working in float64. `excess` comes in as zeros of shape (modes,)."""
    first, second = by_mode[0], by_mode[1]
    for i in range(table.shape[0]):
        row, p, q, r, s = table[i], by_row[i, 0], by_row[i, 1], by_row[i, 2], by_row[i, 3]
        for k in range(row.size):
            row[k] = e = excess[k] + p * first[k] + q * second[k]
            link = r * first[k] + s * second[k]
            excess[k] = link * e / max(link + e, 1e-300)


@helper
def _centre(x: Host, rows: int, modes: int) -> None:
    """Subtract the mean over the rows from the first mode of the flat `x`."""
    mean = 0.0
    for i in range(rows):
        mean += x[i * modes]
    mean /= rows
    for i in range(rows):
        x[i * modes] -= mean


@helper
def _eliminate(
    x: Host, system: Any, carry: Host, i: int, k: int, count: int, upwards: bool
) -> None:
    """Eliminate downwards, or substitute upwards, for `count` modes of row i from mode k on."""
    table, by_row, by_mode, _ = system
    rows, modes = table.shape
    link = by_row[i, 2] * load_some(by_mode, k, count)
    link += by_row[i, 3] * load_some(by_mode, modes + k, count)
    excess, value = load_some(table, i * modes + k, count), load_some(x, i * modes + k, count)
    inverse = where_less(0, link + excess, 1 / (link + excess), 0)
    if upwards:
        below = load_some(carry, k, count) if i < rows - 1 else splat(x, 0)
        value = passed = (value - excess * below) * inverse + below
    else:
        value = value + load_some(carry, k, count) if i else value
        passed = value - excess * inverse * value
    store_some(x, i * modes + k, count, value)
    store_some(carry, k, count, passed)


@helper
def _row(x: Host, system: Any, carry: Host, i: int, first: int, stop: int, upwards: bool) -> None:
    """Do `_eliminate` for the modes from `first` to `stop` of row i."""
    lanes = lanes_of(x)
    whole = stop - (stop - first) % lanes
    for k in range(first, whole, lanes):
        _eliminate(x, system, carry, i, k, lanes, upwards)
    if whole < stop:
        _eliminate(x, system, carry, i, whole, stop - whole, upwards)


@kernel
def substitute(x: Host, system: Any, carry: Host, first: int, stop: int) -> None:
    """Solve in place for the modes from `first` to `stop` of some flat items.

    `system` is (table, by_row, by_mode, correction). If the first mode is singular, its mean is
    removed before and after. `correction` is empty unless a link joins the first row to the last.
    Then it holds what the formula of Sherman and Morrison subtracts, for each unit by which the
    first row exceeds the last. `carry` is scratch space of shape (modes,).
    """
    for start in range(0, x.size, system[0].size):
        _substitute_one(x[start:], system, carry, first, stop)


@helper
def _substitute_one(x: Host, system: Any, carry: Host, first: int, stop: int) -> None:
    table, _, _, correction = system
    (rows, modes), lanes = table.shape, lanes_of(x)
    singular = first == 0 and table[rows - 1, 0] == 0
    if singular:
        _centre(x, rows, modes)
    for i in range(rows):
        _row(x, system, carry, i, first, stop, False)
    for i in range(rows - 1, -1, -1):
        _row(x, system, carry, i, first, stop, True)
    if correction.size:
        for k in range(first, stop):
            carry[k] -= x[(rows - 1) * modes + k]
        for i in range(rows):
            for k in range(first, stop, lanes):
                at, count = i * modes + k, stop - k
                change = load_some(correction, at, count) * load_some(carry, k, count)
                store_some(x, at, count, load_some(x, at, count) - change)
    if singular:  # A potential near zero mean loses the least to rounding.
        _centre(x, rows, modes)
