"""One read of an image: its sums over small blocks, with what they hide."""

import math
from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import Array, Host, pad_zeros, total
from beckmann._grid.geometry import Geometry
from beckmann._grid.haar import Moments
from beckmann._grid.transfer import COARSEST
from beckmann._problem.inputs import Layout, working_copy
from beckmann.backend._registry import Place

LEAST_CELLS, LEAST_SIDE = 2**15, 32
"""On smaller images the finest level costs too little for any of this to pay."""
BASE_CELLS, LARGEST_BLOCK = 2**16, 8
"""Blocks grow until they are this few, or this many cells wide."""
STRIP_CELLS = 2**18
"""The host reads an image in strips of about this size, which stay in the cache."""
ORDINARY = 1e-15, 1e15
"""Masses beyond these need the full solve's care against overflow in float32."""


class Base(NamedTuple):
    """The finest grid of a pyramid. Empty cells pad it, which changes no distance in a box."""

    block: int
    """Its cells' side, in cells of the image."""
    shape: tuple[int, int]

    @property
    def cells(self) -> int:
        """The number of its cells."""
        return math.prod(self.shape)


def base_of(geometry: Geometry) -> Base | None:
    """None where the grid is too small, or no image in a plain box."""
    if not geometry.may_be_padded or len(geometry.shape) != 2:
        return None
    if geometry.cells < LEAST_CELLS or min(geometry.shape) < LEAST_SIDE:
        return None
    block = 2
    while geometry.cells > BASE_CELLS * block**2 and block < LARGEST_BLOCK:
        block *= 2
    sides, multiple = [-(-n // block) for n in geometry.shape], 1
    while max(sides) > COARSEST * multiple and min(sides) >= 4 * multiple:
        multiple *= 2
    rows, columns = (-(-n // multiple) * multiple for n in sides)
    return Base(block=block, shape=(rows, columns))


class Pyramids(NamedTuple):
    """A batch of images on the base grid."""

    moments: Moments
    mass: Host
    """Of each image; NaN for one that is not plainly a distribution of mass."""


def pyramids_of(images: Array, *, layout: Layout, base: Base, place: Place) -> Pyramids:
    """Read images that have one batch axis, where they are at home. No large copy is made."""
    backend, block = place.backend, base.block
    xp, wide = backend.xp, backend.widest_float(place.device)
    size, (rows, columns) = images.shape[0], (n for n in layout.grid if n > 1)
    with layout.home.scope():
        images = layout.home.backend.xp.reshape(images, (size, rows, columns))
    height = rows
    if backend.on_host(place.device) and not backend.static_shapes:
        height = max(STRIP_CELLS // (size * columns * block), 1) * block
    strips, lows = [], []
    with np.errstate(all="ignore"):
        for first in range(0, rows, height):
            x = working_copy(layout, images[:, first : min(first + height, rows), :], place)
            lows.append(xp.min(x, axis=(1, 2)))
            x = pad_zeros(xp, pad_zeros(xp, x, 1, 0, -x.shape[1] % block), 2, 0, -columns % block)
            moments: tuple[Array, ...] = (x,)
            for _ in range(int(math.log2(block))):
                moments = backend.halve(moments, wide)
            strips.append(moments)

        def whole(parts: tuple[Array, ...]) -> Array:
            x = xp.concat(parts, axis=1) if len(parts) > 1 else parts[0]
            for axis, n in enumerate(base.shape, 1):
                x = pad_zeros(xp, x, axis, 0, n - x.shape[axis])
            return x

        found = Moments(*map(whole, zip(*strips, strict=True)))
        mass, *low = backend.fetch(xp.stack([total(xp, found.mass), *lows]))
    plain = (np.min(low, axis=0) >= 0) & (ORDINARY[0] < mass) & (mass < ORDINARY[1])
    return Pyramids(moments=found, mass=np.where(plain, mass, np.nan))
