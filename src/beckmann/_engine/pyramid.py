"""One read of an image or a volume, which gives its sums over blocks and their moments."""

import math
from functools import lru_cache
from operator import iadd
from typing import Any, NamedTuple

import numpy as np

from beckmann._base.arrays import (
    Array,
    Field,
    Host,
    Namespace,
    constant,
    cut,
    grid_axes,
    pad_zeros,
    per_item,
    total,
)
from beckmann._grid import haar
from beckmann._grid.geometry import Geometry
from beckmann._grid.transfer import COARSEST
from beckmann._problem.inputs import Layout, working_copy
from beckmann.backend._interface import Backend
from beckmann.backend._registry import Place

LEAST_CELLS, LEAST_SIDE = 2**15, 32
"""On smaller grids the finest level costs too little for coarse endings to pay."""
BASE_CELLS, LARGEST_BLOCK = {2: 256**2, 3: 128**3}, 8
"""Blocks grow until they are this few, by the number of axes, or this many cells wide."""
STRIP_CELLS = 2**18
"""The host reads an input in strips of about this size, which stay in the cache."""
ORDINARY = 1e-15, 1e15
"""Masses outside this range need the full solve's care against overflow in float32."""


class Base(NamedTuple):
    """The finest grid of a pyramid, whose cells are blocks of the input's cells."""

    block: int
    """The side of a block, in cells of the input."""
    fine: Geometry
    """The geometry of the input."""
    coarse: Geometry
    """The geometry of the blocks."""

    @property
    def cells(self) -> int:
        """The number of blocks."""
        return self.coarse.cells


@lru_cache(maxsize=4)  # Each keeps its domain alive.
def base_of(geometry: Geometry, most: float | None = None) -> Base | None:
    """The base grid of a geometry. With `most`, blocks grow to any size until they are that few.

    There is none for a line, for a small grid, or where blocks cannot stand for the domain.
    """
    ndim, block = len(geometry.shape), 2
    if ndim == 1 or geometry.cells < LEAST_CELLS or min(geometry.shape) < LEAST_SIDE:
        return None
    while (
        geometry.cells > (most or BASE_CELLS[ndim]) * block**ndim
        and (most or block < LARGEST_BLOCK)
        and geometry.count_blocks(2 * block)
    ):
        block *= 2
    if not (sides := geometry.count_blocks(block)):
        return None
    # The base grid is filled up so that it halves evenly, as often as the domain allows.
    shape, multiple = sides, 1
    while max(sides) > COARSEST * multiple and min(sides) >= 4 * multiple:
        multiple *= 2
        if counts := geometry.count_blocks(block * multiple):
            shape = tuple(n * multiple for n in counts)
    return Base(block=block, fine=geometry, coarse=geometry.in_blocks(block, shape))


class Pyramids(NamedTuple):
    """A batch of inputs on the base grid."""

    moments: Field
    """The arrays of `Moments`, each with shape (items, *base grid)."""
    mass: Host
    """The sum of each item's blocks, or NaN if the item is not plainly a distribution of mass."""
    scale: Host
    """What each input was divided by before it was summed."""


def difference(xp: Namespace, a: Pyramids, b: Pyramids) -> Field:
    """The moments of a - b, where b is scaled to the mass of a. The two details add."""
    ratio = per_item(xp, constant(xp, a.mass / b.mass, b.moments[0]), b.moments[0])
    *linear, detail = b.moments
    return tuple(map(iadd, [*(y * -ratio for y in linear), detail * ratio], a.moments))


def halved(backend: Backend, moments: Field, dtype: Any) -> Field:
    """The next level of a pyramid. A backend's own primitive is for images alone."""
    if moments[0].ndim == 3:
        return backend.halve(moments, dtype)
    return haar.halve(backend.xp, moments, dtype)


def pyramids_of(images: Array, *, layout: Layout, base: Base, place: Place) -> Pyramids:
    """Read inputs of shape (items, *grid) where they lie, without any large copy."""
    backend, fine = place.backend, base.fine
    with layout.home.scope():
        images = layout.home.backend.xp.reshape(images, (images.shape[0], *fine.shape))
    moments, lows = block_sums(
        images, layout=layout, place=place, block=base.block, weights=fine.weights
    )
    with np.errstate(all="ignore"):
        moments = on_base(backend.xp, moments, base)
        mass, *low = backend.fetch(backend.xp.stack([total(backend.xp, moments[0]), *lows]))
    plain = (np.min(low, axis=0) >= 0) & (ORDINARY[0] < mass) & (mass < ORDINARY[1])
    return Pyramids(moments=moments, mass=np.where(plain, mass, np.nan), scale=np.ones_like(mass))


def block_sums(
    images: Array, *, layout: Layout, place: Place, block: int, weights: Host | None
) -> tuple[Field, list[Array]]:
    """The moments of a batch over blocks, and the least values of each strip of it."""
    backend, (size, rows, *others) = place.backend, images.shape
    xp, wide, height = backend.xp, backend.widest_float(place.device), rows
    if backend.on_host(place.device) and not backend.static_shapes:
        height = max(STRIP_CELLS // (size * math.prod(others) * block), 1) * block
    strips, lows = [], []
    with np.errstate(all="ignore"):
        for first in range(0, rows, height):
            strip = slice(first, min(first + height, rows))
            x = working_copy(layout, images[:, strip, ...], place)
            lows.append(xp.min(x, axis=grid_axes(x)))
            if weights is not None:
                x = x * place.send(np.array(weights[strip, :1]), wide)
            moments: Field = (_padded(xp, x, [n + -n % block for n in x.shape[1:]]),)
            for _ in range(int(math.log2(block))):
                moments = halved(backend, moments, wide)
            strips.append(moments)
    parts = zip(*strips, strict=True)
    return tuple(xp.concat(x, axis=1) if len(x) > 1 else x[0] for x in parts), lows


def on_base(xp: Namespace, moments: Field, base: Base) -> Field:
    """The moments of a whole grid's blocks, fitted to the base grid."""
    if moments[0].shape[1] > base.coarse.shape[0]:
        moments = _folded(xp, moments)
    return tuple(_padded(xp, x, base.coarse.shape) for x in moments)


def _padded(xp: Namespace, x: Array, shape: Any) -> Array:
    for axis, n in enumerate(shape, 1):
        if n > x.shape[axis]:
            x = pad_zeros(xp, x, axis, 0, n - x.shape[axis])
    return x


def _folded(xp: Namespace, moments: Field) -> Field:
    """Merge the last row of blocks into the one before, which adds a block to its offset."""
    mass, down, *rest = (cut(x, 1, -1, None) for x in moments)
    return tuple(
        xp.concat([cut(x, 1, 0, -2), cut(x, 1, -2, -1) + more], axis=1)
        for x, more in zip(moments, (mass, down + mass, *rest), strict=True)
    )
