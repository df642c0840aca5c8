"""The sweep of the centered stencil on an image: its tables, and its threads."""

from functools import lru_cache
from typing import Any

import numpy as np

from beckmann.backend import DomainStencil, Field, Host, Op, Stencil, Sum, thread_map
from beckmann_backends.numba._simd import BYTES
from beckmann_backends.numba._sweep import factors_of, radii_apart, slab_count
from beckmann_backends.numba._transform import aligned
from beckmann_backends.numba.kernels import _plane_kernel
from beckmann_backends.numba.kernels._sweep_kernel import ROUND

_SLOTS = {
    (Op.DIFF, Op.SAME): _plane_kernel.DOWN,
    (Op.SAME, Op.DIFF): _plane_kernel.ACROSS,
    (Op.DIFF, Op.MEAN): _plane_kernel.CORNER_DOWN,
    (Op.MEAN, Op.DIFF): _plane_kernel.CORNER_ACROSS,
    (Op.SAME, Op.SAME): _plane_kernel.MASS,
}


def is_plane(stencil: Stencil) -> bool:
    """Whether this is the centered stencil of an image."""
    return stencil.parts[0][1].ops == (Op.DIFF, Op.SAME)


@lru_cache(maxsize=256)
def _tables(stencil: Stencil, dtype: Any) -> tuple[list[int], Any, Host, Host]:
    """The slot of each component, and the kernel's grid, factors and shares."""
    (rows, n), slots = stencil.shape, [_SLOTS[part.ops] for _, part in stencil.parts]  # type: ignore[index]
    periodic = stencil.periodic if isinstance(stencil, DomainStencil) else (False, False)
    grid = rows, n, *map(int, periodic), int(any(block.ball == ROUND for block in stencil.blocks))
    own = factors_of(stencil)
    factors = np.zeros((len(own), len(_SLOTS), own.shape[2]), dtype)
    factors[:, slots] = own
    lanes = BYTES // factors.itemsize
    shares = np.zeros((2, (n // lanes + 3) * lanes), dtype)
    shares[:, :n], shares[0, [0, n]] = 1.0, 0.5
    return slots, grid, factors, shares.ravel()


class Plane:
    """`Backend.sweep`, in place."""

    def __init__(self, stencil: Stencil, dtype: Any, threads: int, steps: Field = ()) -> None:
        stencil, radii = radii_apart(stencil)
        self.slots, grid, factors, shares = _tables(stencil, dtype)
        self.nothing, own = shares[:0], [x.ravel() for x in steps]
        self.tables = grid, factors, shares, self._in_slots(radii) + self._in_slots(own)
        self.slabs, self.threads = slab_count(stencil), threads
        self.work = aligned(_plane_kernel.WORK_ROWS * shares.size // 2, dtype)

    def _in_slots(self, arrays: list[Host]) -> tuple[Host, ...]:
        found = [self.nothing] * len(_SLOTS)
        for slot, x in zip(self.slots, arrays, strict=False):
            found[slot] = x
        return tuple(found)

    def flat(
        self, z: Field, potential: Host, density: Host, rhs: Host
    ) -> tuple[Field, Host, Host, Host]:
        """The first four arguments of the kernel."""
        state = self._in_slots([x.ravel() for x in z])
        return state, potential.ravel(), density.ravel(), rhs.ravel()

    def sweep(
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
        """Large grids go in slabs of rows that depend on the grid alone, not on the threads."""
        z, (size, rows, n) = tuple(map(np.ascontiguousarray, z)), density.shape
        rhs, sums = np.empty(density.shape, density.dtype), np.zeros((self.slabs, size, len(Sum)))
        arrays = self.flat(z, potential, density, rhs)
        cuts = [(rows + 1) * k // self.slabs for k in range(self.slabs + 1)]

        def run(task: int) -> Host:
            item, slab = divmod(task, self.slabs)
            factor = 1.0 if rescale is None else float(rescale[item])
            numbers = float(gain[item]), float(relax), factor, float(linearized), float(measure)
            work = aligned(self.work.size, rhs.dtype) if self.slabs > 1 else self.work
            _plane_kernel.sweep(
                *arrays, item, self.tables, numbers, (cuts[slab], cuts[slab + 1]), work, sums[slab]
            )
            return work

        seams = thread_map(run, range(size * self.slabs), min(self.threads, self.slabs))
        for task, work in enumerate(seams if self.slabs > 1 else ()):
            item, slab = divmod(task, self.slabs)
            if slab:
                rhs[item, cuts[slab] - 1] += work.reshape(_plane_kernel.WORK_ROWS, -1)[-1, :n]
        return z, rhs, sums.sum(axis=0) if measure else None
