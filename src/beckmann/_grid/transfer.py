"""The hierarchy of grids, and the separable maps that carry values between two of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from operator import add

import numpy as np

from beckmann._base.arrays import Array, Host, Namespace, along, constant, indices
from beckmann._base.public import public
from beckmann._base.tables import kept
from beckmann._grid.stencil import Op

COARSEST = 17
"""Automatic coarsening ends once no axis is longer than this: the paper's coarsest grid."""
SIMILAR_WIDTH = 1.5
"""Axes whose cells are within this factor of the narrowest are halved together."""
MAX_COARSE_ASPECT = 3.5
"""Coarsening ends before cells grow this much wider than those of an axis that is spent."""
ANY_LENGTH = 64
"""Up to this length a transform is quick whatever its prime factors."""

Shape = tuple[int, ...]
Grid = tuple[Shape, tuple[float, ...]]
"""A grid is given by its shape and its spacing."""


@public("beckmann.backend")
@dataclass(frozen=True, eq=False)
class Taps:
    """A linear map along one axis: out[i] = sum over t of weight[t, i] * x[index[t, i]].

    Both arrays have shape (taps, length of the result).
    """

    index: Host
    weight: Host


@lru_cache(maxsize=256)
def hierarchy(
    shape: tuple[int, ...],
    spacing: tuple[float, ...],
    nodes: bool,
    levels: int | None,
    *,
    evenly: bool = False,
) -> tuple[Grid, ...]:
    """The grids of a multilevel solve, finest first. Each halves the axes of narrowest cells.

    With `nodes`, an odd axis keeps every other node, as in the paper. With `evenly`, every axis is
    halved exactly for as long as that can be done. `levels` limits the number of grids, and None
    leaves that to their size.
    """
    grids = [(shape, spacing)]
    while len(grids) < levels if levels else max(shape) > COARSEST:
        if evenly := evenly and all(n % 2 == 0 and n > 2 for n in shape):
            shape, spacing = tuple(n // 2 for n in shape), tuple(2 * h for h in spacing)
            grids.append((shape, spacing))
            continue
        widths = [h for n, h in zip(shape, spacing, strict=True) if n > 2]
        # Once a thin grid's short axis is spent, going on would only make the cells oblong.
        if not widths or min(widths) >= MAX_COARSE_ASPECT * min(spacing):
            break
        axes = [
            _halved(n, h, nodes) if n > 2 and h < SIMILAR_WIDTH * min(widths) else (n, h)
            for n, h in zip(shape, spacing, strict=True)
        ]
        shape, spacing = tuple(n for n, _ in axes), tuple(h for _, h in axes)
        grids.append((shape, spacing))
    return tuple(grids)


def _halved(n: int, h: float, nodes: bool) -> tuple[int, float]:
    """The number and width of about half as many cells. A large number suits the FFT."""
    m = (n + 1) // 2
    if nodes and n % 2:
        return m, 2 * h
    while m > ANY_LENGTH and pow(2 * 3 * 5, m.bit_length(), m):
        m += 1
    return m, h * n / m


def _linear(position: Host, low: int, high: int) -> Taps:
    """The taps of linear interpolation at some positions, which are clipped to [low, high]."""
    position = np.clip(position, low, high)
    below = np.floor(position).astype(np.intp)
    part = position - below
    return Taps(np.stack([below, np.minimum(below + 1, high)]), np.stack([1.0 - part, part]))


@lru_cache(maxsize=512)
def _restriction(n: int, m: int, nested: bool) -> Taps:
    """The taps that carry mass from n cells to m: by overlap, or onto every other node."""
    if nested:
        index = np.arange(0, n, 2) + np.array([[-1], [0], [1]])
        weight = np.array([[0.5], [1.0], [0.5]]) * ((index >= 0) & (index < n))
    else:  # In units of 1 / m of a fine cell, so that overlaps are exact.
        start = np.arange(m) * n
        index = start // m + np.arange(n // m + 2 * (n % m > 0))[:, None]
        weight = (np.minimum(start + n, (index + 1) * m) - np.maximum(start, index * m)).clip(0) / m
    return Taps(np.clip(index, 0, n - 1), weight)


@lru_cache(maxsize=512)
def _interpolation(n: int, m: int, op: Op, nested: bool, wraps: bool, ratio: float) -> Taps:
    """The taps that carry the values of `op` from m cells to n that are `ratio` as wide.

    The values on closed faces stay zero.
    """
    i = np.arange(n + op.on_faces)
    if nested:  # The paper's: linear on the nodes, nearest neighbour along the flux.
        return _linear(i / 2 if op is Op.SAME else i // 2, 0, m - 1)
    if op is Op.SAME:
        taps = _linear((i + 0.5) * ratio - 0.5, -wraps, m - 1 + wraps)
        return Taps(index=taps.index % m, weight=taps.weight)
    if op is Op.MEAN or wraps:
        return _linear(i * ratio, 0, m)
    taps = _linear(i * ratio, 1, m - 1) if op is Op.DIFF else _linear((i + 1) * ratio - 1, 0, m - 2)
    taps.weight[:, [0, -1] if op is Op.DIFF else -1] = 0.0
    return taps


@lru_cache(maxsize=128)
def restriction(fine: Shape, coarse: Shape, nodes: bool) -> tuple[Taps | None, ...]:
    """Each axis's taps that carry mass down a level. With `nodes`, odd axes nest by nodes."""
    pairs = zip(fine, coarse, strict=True)
    return tuple(None if n == m else _restriction(n, m, nodes and n % 2 == 1) for n, m in pairs)


@lru_cache(maxsize=256)
def interpolation(
    fine: Shape,
    coarse: Shape,
    nodes: bool,
    ops: tuple[Op, ...],
    periodic: tuple[bool, ...] = (),
    *,
    ratios: tuple[float, ...] = (),
) -> tuple[Taps | None, ...]:
    """The taps that carry one component up; a potential has `Op.SAME` on every axis.

    `ratios` has the fine cells' widths over the coarse ones', if the grids differ in extent.
    """
    ratios = ratios or tuple(m / n for n, m in zip(fine, coarse, strict=True))
    axes = zip(fine, coarse, ops, periodic or [False] * len(fine), ratios, strict=True)
    return tuple(
        None
        if (n, ratio) == (m, 1)
        else _interpolation(n, m, op, nodes and n % 2 == 1, wraps, ratio)
        for n, m, op, wraps, ratio in axes
    )


def resample(xp: Namespace, x: Array, taps: Sequence[Taps | None]) -> Array:
    """Apply one `Taps` to each grid axis of `x`, of shape (batch, *grid). None skips an axis."""
    for axis, tap in reversed(list(enumerate(taps, 1))):
        if tap is not None:
            make = partial(_on_device, xp, x, tap, axis)
            table = kept((tap, axis), make, like=x, values=2 * tap.index.size)
            x = reduce(add, (xp.take(x, index, axis=axis) * weight for index, weight in table))
    return x


def _on_device(xp: Namespace, x: Array, taps: Taps, axis: int) -> list[tuple[Array, Array]]:
    """The indices and weights of each tap, on the device of `x`."""
    index, weight = indices(xp, taps.index, x), constant(xp, taps.weight, x)
    return [(index[t, :], along(xp, weight[t, :], axis, x.ndim)) for t in range(len(taps.index))]
