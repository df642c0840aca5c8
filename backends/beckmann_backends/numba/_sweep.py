"""The fused pass for one stencil: its tables, and its division among threads."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache, partial
from typing import Any

import numpy as np

from beckmann.backend import DomainStencil, Field, Host, Op, Stencil, Sum, thread_map
from beckmann_backends.numba._simd import BYTES
from beckmann_backends.numba._transform import aligned
from beckmann_backends.numba.kernels import _sweep_kernel, _volume_kernel
from beckmann_backends.numba.kernels._sweep_kernel import (
    FACE_SHARES,
    RESCALE,
    ROUND,
    WORK_ROWS,
    WRAPS,
)
from beckmann_backends.numba.kernels._volume_kernel import CORNER, MASS, PLANES
from beckmann_backends.numpy import THREADED_CELLS

SLOTS = 6
"""The row kernel's state is padded to this many arrays, so that it is compiled only once."""
MAX_SLABS = 16


def slab_count(stencil: Stencil) -> int:
    """Into how many slabs across its first axis a grid is cut for the threads."""
    rows = stencil.shape[0] + 1
    return max(min(2 * stencil.cells // THREADED_CELLS, rows // 4, MAX_SLABS) // 2 * 2, 1)


@lru_cache(maxsize=256)
def _slabs(stencil: Stencil) -> Host:
    """Ranges along the first axis: those that may run side by side, then the rows between them.

    They depend on the grid alone, so the thread count does not change the result.
    """
    count = slab_count(stencil) if len(stencil.shape) > 1 else 1
    cuts = np.linspace(0, stencil.shape[0] + 1, count + 1).astype(np.int64)
    seams = cuts[1:-1]
    return np.column_stack([np.r_[0, seams + 1, seams], np.r_[cuts[1:], seams + 1]])


def factors_of(stencil: Stencil) -> Host:
    """Per row of a sphere, or once: each component's factor, weight and two shares."""
    table = np.array(
        [[(part.factor, x.weight, x.gap_share / 2, x.slack_share) for x, part in stencil.parts]]
    )
    if isinstance(stencil, DomainStencil) and stencil.graticule is not None:
        table = table.repeat(stencil.shape[0] + 1, axis=0)
        for k, (block, part) in enumerate(stencil.parts):
            for column, own in enumerate((stencil.row_factors(part), stencil.row_weights(block))):
                if own is not None:
                    table[: len(own), k, column] *= own
    return table


def radii_apart(stencil: Stencil) -> tuple[Stencil, list[Host]]:
    """The stencil that tables may be cached by, and each component's flat radii if it has any."""
    if not isinstance(stencil, DomainStencil) or stencil.radii is None:
        return stencil, []
    return stencil.with_radii(None), [x.ravel() for x in stencil.spread(stencil.radii)]


def _periodic(stencil: Stencil) -> tuple[bool, ...]:
    return stencil.periodic if isinstance(stencil, DomainStencil) else (False,) * len(stencil.shape)


class Sweep(ABC):
    """`Backend.sweep`, in place, by a kernel that adds some slabs' share to the right-hand side."""

    def __init__(self, stencil: Stencil, dtype: Any, threads: int) -> None:
        self.stencil, self.radii = radii_apart(stencil)
        self.slabs = _slabs(self.stencil)
        self.side_by_side = (len(self.slabs) + 1) // 2
        self.work = [self._scratch(dtype) for _ in range(min(threads, self.side_by_side))]

    @abstractmethod
    def _scratch(self, dtype: Any) -> Host:
        """The kernel's `work`, for one thread."""

    @abstractmethod
    def _kernel(self, z: list[Host], phi: Host, rhs: Host, rates: Host, *, measure: bool) -> Any:
        """The kernel as a function of some slabs, `work`, and the slabs' sums."""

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
        size, threads, state = len(gain), len(self.work), [x.ravel() for x in z]
        phi, rhs = potential.ravel(), np.empty(density.shape, density.dtype)
        rates = np.empty((size, 3), density.dtype)
        rates[:] = relax, 1.0, linearized
        if rescale is not None:
            rates[:, RESCALE] = rescale
        sums = np.zeros((len(self.slabs), size, len(Sum)))
        flat = density.ravel().reshape(size, -1)
        _sweep_kernel.seed(rhs.reshape(size, -1), flat, phi.reshape(size, -1), gain, sums[0])
        shape = (size, *(1,) * (4 - rhs.ndim), *rhs.shape[1:])
        kernel = self._kernel(state, phi.reshape(shape), rhs.reshape(shape), rates, measure=measure)

        def run(thread: int) -> None:
            own = slice(*(self.side_by_side * k // threads for k in (thread, thread + 1)))
            kernel(self.slabs[own], self.work[thread], sums[own])

        thread_map(run, range(threads), threads)
        if len(seams := self.slabs[self.side_by_side :]):
            kernel(seams, self.work[0], sums[self.side_by_side :])
        z = tuple([flat.reshape(x.shape) for flat, x in zip(state, z, strict=True)])
        return z, rhs, sums.sum(axis=0) if measure else None


@lru_cache(maxsize=256)
def _row_tables(stencil: Stencil, dtype: Any) -> tuple[Host, Host, Host, int]:
    """The row kernel's blocks, ops and factors, and the first of its axes that the grid has."""
    lead = 3 - len(stencil.shape)
    blocks, first = [], 0
    for block in stencil.blocks:
        extent = (1,) * lead + block.components[0].shape(stencil.shape)
        blocks.append((first, len(block.components), block.ball, *extent))
        first += len(block.components)
    ops = np.array([(Op.SAME,) * lead + part.ops for _, part in stencil.parts])
    ops[ops == Op.DIFF] = WRAPS if any(_periodic(stencil)) else Op.DIFF
    return np.array(blocks), ops, factors_of(stencil)[0].astype(dtype), lead


class RowSweep(Sweep):
    """That of the forward stencil, and of a line."""

    def _scratch(self, dtype: Any) -> Host:
        width = self.stencil.shape[-1]  # Each row starts on a cache line's boundary.
        work = aligned(WORK_ROWS * (width // 16 + 1) * 16, dtype).reshape(WORK_ROWS, -1)
        work[:] = 1.0
        work[FACE_SHARES, 0] = work[FACE_SHARES, width] = 0.5
        return work

    def _kernel(self, z: list[Host], phi: Host, rhs: Host, rates: Host, *, measure: bool) -> Any:
        own, radii = (tuple(x + x[:1] * (SLOTS - len(x))) for x in (z, self.radii))
        tables = _row_tables(self.stencil, phi.dtype)
        return partial(_sweep_kernel.sweep, own, phi, rhs, rates, tables, radii or None)


class VolumeSweep(Sweep):
    """That of the centered stencil on a volume, with any `steps` for each component."""

    def __init__(self, stencil: Stencil, dtype: Any, threads: int, steps: Field = ()) -> None:
        _, rows, n = stencil.shape
        lanes = BYTES // np.dtype(dtype).itemsize
        # An odd number of vectors keeps the planes out of each other's cache sets.
        self.length = (((rows + 2) * (n + 1) // lanes + 2) | 1) * lanes
        super().__init__(stencil, dtype, threads)
        self.nothing = np.empty(0, dtype)
        self.slots = [
            MASS if part.axis is None else part.axis + CORNER * block.on_corners
            for block, part in stencil.parts
        ]
        factors = np.zeros((_volume_kernel.SLOTS, 4), dtype)
        factors[self.slots] = factors_of(stencil)[0]
        shares = np.zeros((_volume_kernel.SLOTS, self.length), dtype)
        counts = np.zeros(_volume_kernel.SLOTS, np.intp)
        for slot, (block, part) in zip(self.slots, stencil.parts, strict=True):
            if part is block.components[0]:
                _, *plane = part.shape(stencil.shape)
                counts[slot] = math.prod(plane)
                own = shares[slot, : counts[slot]].reshape(plane)
                own[:] = 1.0
                own[[0, -1]] *= 0.5 if part.ops[1].on_faces else 1.0
                own[:, [0, -1]] *= 0.5 if part.ops[2].on_faces else 1.0
        is_round = any(block.ball == ROUND for block in stencil.blocks)
        radii = self._in_slots(self.radii) + self._in_slots([x.ravel() for x in steps])
        periodic = tuple(map(bool, _periodic(stencil)))
        self.tables = radii, shares, factors, counts, periodic, is_round

    def _scratch(self, dtype: Any) -> Host:
        return aligned(PLANES * self.length, dtype).reshape(PLANES, -1)

    def _in_slots(self, arrays: list[Host]) -> tuple[Host, ...]:
        found = dict(zip(self.slots, arrays, strict=False))
        return tuple([found.get(slot, self.nothing) for slot in range(_volume_kernel.SLOTS)])

    def _kernel(self, z: list[Host], phi: Host, rhs: Host, rates: Host, *, measure: bool) -> Any:
        own = self._in_slots(z)
        return partial(_volume_kernel.sweep, own, phi, rhs, rates, bool(measure), self.tables)


def sweep_for(stencil: Stencil, dtype: Any, threads: int) -> Sweep:
    """The sweep of any stencil but the centered one on an image."""
    is_volume = stencil.parts[0][1].ops == (Op.DIFF, Op.SAME, Op.SAME)
    return (VolumeSweep if is_volume else RowSweep)(stencil, dtype, threads)
