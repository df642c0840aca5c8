"""The compiled sweep of a stencil: the choice of a traversal, its tables, and its threads."""

from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from beckmann.backend import DomainStencil, Field, Host, Op, Stencil, Sum, thread_map
from beckmann_backends.numba._simd import LANES
from beckmann_backends.numba.kernels import _general_sweep, _image_sweep
from beckmann_backends.numba.kernels._general_sweep import (
    CELLS,
    COPIES,
    DIFFERENCES,
    LEFT,
    PLANES,
    POTENTIAL,
    SENT,
    Layout,
)
from beckmann_backends.numba.kernels._pointwise import GRADIENT, MASS, SLOTS
from beckmann_backends.numpy import THREADED_CELLS, aligned

MAX_SLABS = 16
"""The most slabs that a grid is cut into, and so the most threads that one sweep uses."""
SMALL_CELLS = 2**13
"""Up to about this size, the general traversal was measured to be quicker than the one by rows. The
finest level decides for all levels, so that a first solve compiles only one of the two."""


def is_centered_image(stencil: Stencil) -> bool:
    """Whether this is the centered stencil on a grid of two axes."""
    return stencil.parts[0][1].ops == (Op.DIFF, Op.SAME)


def _goes_by_rows(stencil: Stencil) -> bool:
    """Whether to sweep row by row. The general traversal cannot follow the rows of a sphere."""
    is_large = stencil.cells * min(stencil.spacing) ** 2 > SMALL_CELLS
    is_varied = stencil.radii or getattr(stencil, "graticule", None)
    return is_centered_image(stencil) and bool(is_large or is_varied)


def as_domain(stencil: Stencil) -> DomainStencil:
    """The same operator as a `DomainStencil`, and without radii, so that it can key a cache."""
    if isinstance(stencil, DomainStencil):
        return stencil.with_radii(None)
    periodic = (False,) * len(stencil.shape)
    return DomainStencil(stencil.shape, stencil.spacing, stencil.blocks, periodic=periodic)


def _slot(block: Any) -> int:
    """The slot of a block in the kernels' tables."""
    axis = block.components[0].axis
    return GRADIENT if len(block.components) > 1 else MASS if axis is None else axis


def _coefficients(stencil: DomainStencil) -> Host:
    """Each block's weights and factors, in the shape (rows, slots, 12) that `_pointwise` gives."""
    rows = stencil.shape[0] + 1 if stencil.graticule else 1

    def by_row(number: float, factors: Host | None) -> Host:
        return number * np.resize(1.0 if factors is None else factors, (rows, 1))

    weights, factors, adjoint = table = np.zeros((3, SLOTS, rows, 4))
    for block in stencil.blocks:
        slot, weight = _slot(block), by_row(block.weight, stencil.row_weights(block))
        weights[slot] = weight * (1, block.gap_share / 2, block.slack_share, 1)
        for k, part in enumerate(block.components):
            factors[slot, :, k : k + 1] = by_row(part.factor, stencil.row_factors(part))
        adjoint[slot] = weight * factors[slot]
    return table.swapaxes(0, 2).reshape(rows, SLOTS, -1)


def _image_layout(stencil: DomainStencil, dtype: Any) -> tuple[Any, int, int]:
    """The layout for `_image_sweep`, the size of its `work`, and the number of rows of faces."""
    (rows, n), lanes = stencil.shape, LANES[dtype]
    shares = np.zeros((2, (n // lanes + 3) * lanes), dtype)
    shares[:, :n], shares[0, [0, n]] = 1.0, 0.5
    layout = rows, n, tuple(map(bool, stencil.periodic)), shares
    return layout, _image_sweep.WORK_ROWS * shares.shape[1], rows + 1


def _differences(block: Any) -> tuple[Host, Host, Host]:
    """Write a block's components as signed sums of differences between two cells.

    Returns:
        The offsets from a point to each difference's first cell and to its second, both of shape
        (differences, axes), and its sign in each component, of shape (differences, components).
    """
    ops = np.array([part.ops for part in block.components])
    if not block.on_corners:
        return 1 * (ops == Op.FORWARD), -1 * (ops == Op.DIFF), np.eye(len(ops))
    sides = np.array([(1, *rest) for rest in product((1, 0), repeat=len(ops) - 1)])
    return sides - 1, -sides, 2 * sides - 1


def _general_layout(stencil: DomainStencil, dtype: Any) -> tuple[Any, int, int]:
    """The layout for `_general_sweep`, the size of its `work`, and the number of planes of faces.

    A line, or an image with the centered stencil, is a single plane. An image with the forward
    stencil may be large, so each of its rows is a plane.
    """
    ndim, lanes = len(stencil.shape), LANES[dtype]
    new_axes = [ndim == 2 and not is_centered_image(stencil)] * (3 - ndim)

    def in_3d(values: Any, filler: int = 0) -> Any:
        return np.insert(values, np.array(new_axes, int), filler, axis=-1).tolist()

    planes, rows, n = in_3d(stencil.shape, filler=1)
    margins = tuple(in_3d([1] * ndim))
    # An odd number of vectors keeps the planes out of each other's cache sets.
    length = (((rows + 2 * margins[1]) * (n + 1) // lanes + 2) | 1) * lanes
    shares = np.zeros((SLOTS, length), dtype)
    extents, reads = np.zeros((SLOTS, 3), np.intp), np.zeros((2, DIFFERENCES, 2), np.intp)
    signs, terms = np.zeros((DIFFERENCES, 3), dtype), np.zeros((2, DIFFERENCES, 3), np.intp)
    for block in stencil.blocks:
        slot, part, (first, second, sign) = _slot(block), block.components[0], _differences(block)
        depth, height, width = in_3d(part.shape(stencil.shape), filler=1)
        lag = in_3d(first[0])[0]  # A forward difference of plane i lies on the faces i + 1.
        extents[slot] = height * width, depth, lag
        signs[slot : slot + len(sign), : len(block.components)] = sign
        share = shares[slot, : height * width].reshape(height, width)
        share[:] = 1.0
        share[[0, -1]] /= 1 + height - rows
        share[:, [0, -1]] /= 1 + width - n
        for number, cells in enumerate(zip(in_3d(first), in_3d(second), strict=True), slot):
            for end, (i, j, k) in enumerate(cells[: 1 if slot == MASS else 2]):
                side, other = i + 1 - lag, cells[1 - end][2]
                copy = CELLS if k == other else LEFT + (k > other)
                plane = POTENTIAL + copy + COPIES * np.array([1 - side, side])
                reads[:, number, end] = plane * length + (j + margins[1]) * width + max(k, other)
                terms[side, number, [end, 2]] = (SENT + number) * length - j * width - k, width
    behind, ahead = (side[side.any(axis=1)] for side in terms)
    layout = Layout(
        shape=(planes, rows, n),
        periodic=tuple(in_3d(np.array(stencil.periodic, bool))),
        margins=margins,
        pitch=n + stencil.parts[0][1].ops[0].on_faces,
        extents=extents,
        shares=shares,
        reads=reads,
        signs=signs,
        behind=behind,
        ahead=ahead,
    )
    return layout, PLANES * length, planes + margins[0]


@lru_cache(maxsize=64)
def _tables(stencil: Stencil, dtype: Any, *, by_rows: bool) -> tuple[Any, int, int]:
    """The kernel's tables after the radii and the steps, the size of its `work`, and its faces."""
    domain = as_domain(stencil)
    layout, work_size, faces = (_image_layout if by_rows else _general_layout)(domain, dtype)
    is_round = any(block.ball.name == "ROUND" for block in stencil.blocks)
    return (_coefficients(domain).astype(dtype, order="C"), is_round, layout), work_size, faces


class Sweep:
    """The function of `Backend.sweep` and `Backend.weighted_sweep`, which updates z in place.

    Args:
        stencil: The grid and its operator.
        dtype: The precision of the state.
        threads: The most threads to use.
        steps: The steps of `Backend.weighted_sweep`, if any.
    """

    def __init__(
        self,
        stencil: Stencil,
        dtype: Any,
        *,
        threads: int = 1,
        steps: Field = (),
    ) -> None:
        self.by_rows, self.threads = _goes_by_rows(stencil), threads
        self.stencil, self.empty = stencil, np.empty(0, dtype)
        radii = getattr(stencil, "radii", None) or ()
        key = as_domain(stencil) if radii else stencil
        constants, self.work_size, self.faces = _tables(key, dtype, by_rows=self.by_rows)
        self.tables = self._in_slots(radii), self._in_slots(steps), *constants

    def _in_slots(self, arrays: Field) -> Field:
        """Put an array for each block in that block's slot, and empty arrays in the other slots."""
        slots = [self.empty] * SLOTS
        for block, x in zip(self.stencil.blocks, arrays, strict=False):
            slots[_slot(block)] = x.ravel()
        return tuple(slots)

    def arrays(self, z: Field, potential: Host, density: Host, rhs: Host) -> tuple[Any, ...]:
        """The kernel's `arrays`. Those that it writes must be contiguous."""
        state = [self.empty] * (GRADIENT + max(len(self.stencil.shape), 2))
        for block, components in self.stencil.split(z):
            for slot, x in enumerate(components, _slot(block)):
                state[slot] = x.ravel()
        return tuple(state), potential.ravel(), density.ravel(), rhs.ravel()

    def __call__(
        self,
        z: Field,
        potential: Host,
        density: Host,
        gain: Host,
        rescale: Host | None,
        relax: float,
        linearized: bool,
        measure: bool,
    ) -> tuple[Field, Host, Host | None]:
        """Sweep a batch. A large grid is cut into slabs across its first axis.

        The slabs depend on the grid alone, so the number of threads does not change the result.
        """
        z, rhs = tuple(map(np.ascontiguousarray, z)), np.empty(density.shape, density.dtype)
        size, _, *layer = density.shape
        wanted = min(2 * self.stencil.cells // THREADED_CELLS, self.faces // 4, MAX_SLABS)
        slabs = max(wanted // 2 * 2, 1)
        cuts = [self.faces * k // slabs for k in range(slabs + 1)]
        seams = np.zeros((slabs, size, *layer), rhs.dtype)
        sums = np.zeros((slabs, size, len(Sum)))
        per_item = np.empty((2, size))
        per_item[0], per_item[1] = gain, 1.0 if rescale is None else rescale
        rates = *per_item, float(relax), bool(linearized), bool(measure)
        shared = self.arrays(z, potential, density, rhs), self.tables, rates, (0, size)
        kernel = (_image_sweep if self.by_rows else _general_sweep).sweep

        def sweep_slab(slab: int) -> None:
            work, faces = aligned(self.work_size, rhs.dtype), (cuts[slab], cuts[slab + 1])
            kernel(*shared, faces, work, seams[slab].reshape(size, -1), sums[slab])

        thread_map(sweep_slab, range(slabs), self.threads)
        for slab in range(1, slabs):
            rhs[:, cuts[slab] - 1] += seams[slab]
        return z, rhs, sums.sum(axis=0) if measure else None
