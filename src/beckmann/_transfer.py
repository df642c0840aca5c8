"""The hierarchy of grids, and the separable maps that carry values between two of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import add

import numpy as np

from beckmann._arrays import Array, Host, Namespace, along, constant, indices
from beckmann._stencil import Op

COARSEST = 17
"""Automatic coarsening ends once no axis is longer than this."""

Grid = tuple[tuple[int, ...], tuple[float, ...]]
"""A shape and a spacing."""


@dataclass(frozen=True, eq=False)
class Taps:
    """A linear map along one axis: out[i] = sum over t of weight[t, i] * x[index[t, i]]."""

    index: Host
    weight: Host


def hierarchy(shape: tuple[int, ...], spacing: tuple[float, ...], levels: int | None) -> list[Grid]:
    """The grids, finest first. Each halves the axes whose cells are narrowest."""
    grids = [(shape, spacing)]
    while len(grids) < levels if levels else max(shape) > COARSEST:
        widths = [h for n, h in zip(shape, spacing, strict=True) if n > 2]
        # Once a thin grid's short axis is spent, going on would only stretch the cells.
        if not widths or min(widths) >= 4 * min(spacing):
            break
        halve = [n > 2 and h < 1.5 * min(widths) for n, h in zip(shape, spacing, strict=True)]
        shape = tuple((n + 1) // 2 if yes else n for n, yes in zip(shape, halve, strict=True))
        spacing = tuple(2 * h if yes else h for h, yes in zip(spacing, halve, strict=True))
        grids.append((shape, spacing))
    return grids


def _linear(position: Host, low: int, high: int) -> Taps:
    position = np.clip(position, low, high)
    below = np.floor(position).astype(np.intp)
    part = position - below
    return Taps(np.stack([below, np.minimum(below + 1, high)]), np.stack([1.0 - part, part]))


@lru_cache(maxsize=512)
def _restriction(n: int, nested: bool) -> Taps:
    """Mass onto the coarse axis: sums of two cells, or full weighting onto every other node."""
    offsets, shares = ([-1, 0, 1], [0.5, 1.0, 0.5]) if nested else ([0, 1], [1.0, 1.0])
    index = np.arange(0, n, 2) + np.array(offsets)[:, None]
    inside = (index >= 0) & (index < n)
    return Taps(np.clip(index, 0, n - 1), np.array(shares)[:, None] * inside)


@lru_cache(maxsize=512)
def _interpolation(n: int, op: Op, nested: bool) -> Taps:
    """The values of `op` onto the fine axis of n cells. Closed faces stay zero."""
    last = (n + 1) // 2 - 1
    i = np.arange(n + op.on_faces)
    if nested:  # The paper's: linear on the nodes, nearest neighbour along the flux.
        return _linear(i / 2 if op is Op.SAME else i // 2, 0, last)
    if op is Op.SAME:
        return _linear(i / 2 - 0.25, 0, last)
    if op is Op.MEAN:
        return _linear(i / 2, 0, last + 1)
    taps = _linear(i / 2, 1, last) if op is Op.DIFF else _linear(i / 2 - 0.5, 0, last - 1)
    taps.weight[:, [0, -1] if op is Op.DIFF else -1] = 0.0
    return taps


def restriction(fine: Sequence[int], coarse: Sequence[int], nodes: bool) -> tuple[Taps | None, ...]:
    """The taps that carry mass down. With `nodes`, the odd axes are node-nested."""
    pairs = zip(fine, coarse, strict=True)
    return tuple(None if n == m else _restriction(n, nodes and n % 2 == 1) for n, m in pairs)


def interpolation(
    fine: Sequence[int], coarse: Sequence[int], nodes: bool, ops: Sequence[Op]
) -> tuple[Taps | None, ...]:
    """The taps that carry one component up; a potential has `Op.SAME` on every axis."""
    axes = zip(fine, coarse, ops, strict=True)
    return tuple(
        None if n == m else _interpolation(n, op, nodes and n % 2 == 1) for n, m, op in axes
    )


def resample(xp: Namespace, x: Array, taps: Sequence[Taps | None]) -> Array:
    """Apply one `Taps` to each grid axis; None leaves an axis alone."""
    for axis, tap in reversed(list(enumerate(taps, 1))):
        if tap is not None:
            terms = [
                xp.take(x, indices(xp, index, x), axis=axis)
                * along(xp, constant(xp, weight, x), axis, x.ndim)
                for index, weight in zip(tap.index, tap.weight, strict=True)
            ]
            x = reduce(add, terms)
    return x
