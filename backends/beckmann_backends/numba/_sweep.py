"""The fused pass for one stencil: its tables, and its division among threads."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from beckmann.backend import DomainStencil, Field, Host, Op, Stencil, Sum, thread_map
from beckmann_backends.numba import _sweep_kernel
from beckmann_backends.numba._sweep_kernel import FACE_SHARES, RESCALE, WORK_ROWS, WRAPS
from beckmann_backends.numba._transform import aligned
from beckmann_backends.numpy import THREADED_CELLS

SLOTS = 9
"""Every state is padded to this many arrays, so that one compiled kernel serves all stencils."""
MAX_SLABS = 16


def slab_count(stencil: Stencil) -> int:
    """Into how many slabs across its first axis a grid is cut for the threads."""
    rows = stencil.shape[0] + 1
    return max(min(2 * stencil.cells // THREADED_CELLS, rows // 4, MAX_SLABS) // 2 * 2, 1)


@lru_cache(maxsize=256)
def _tables(stencil: Stencil, dtype: Any) -> tuple[Host, Host, Host, Host, int]:
    """The kernel's blocks, ops, factors and boxes, and how many boxes may run side by side."""
    lead = 3 - len(stencil.shape)
    blocks, first = [], 0
    for block in stencil.blocks:
        extent = (1,) * lead + block.components[0].shape(stencil.shape)
        blocks.append((first, len(block.components), block.ball, *extent))
        first += len(block.components)
    periodic = stencil.periodic if isinstance(stencil, DomainStencil) else (False,) * 3
    ops = [
        [Op.SAME] * lead
        + [op + WRAPS * (op.on_faces and periodic[k]) for k, op in enumerate(part.ops)]
        for _, part in stencil.parts
    ]

    # Slabs across the first axis add to separate rows of rhs if one row between them waits.
    # They depend on the grid alone, so the thread count does not change the result.
    whole = np.array([0, 1, 0, 1] if lead == 2 else [0, 1, 0, 0] if lead else [0, 0, 0, 0])
    whole[1::2][lead:] = np.add(stencil.shape[:-1], 1)
    rows = stencil.shape[0] + 1
    slabs = slab_count(stencil) if lead < 2 and not periodic[0] else 1
    boxes = np.tile(whole, (2 * slabs - 1, 1))
    if slabs > 1:
        cuts = np.linspace(0, rows, slabs + 1).astype(np.int64)
        seams = cuts[1:-1]
        boxes[:, 2 * lead] = np.concatenate([[0], seams + 1, seams])
        boxes[:, 2 * lead + 1] = np.concatenate([cuts[1:], seams + 1])
    return np.array(blocks), np.array(ops), factors_of(stencil)[0].astype(dtype), boxes, slabs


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
    pairs = zip(stencil.blocks, stencil.radii, strict=True)
    return stencil.with_radii(None), [x.ravel() for block, x in pairs for _ in block.components]


def _scratch(width: int, dtype: Any) -> Host:
    """The kernel's `work`, with each row on a cache line's boundary."""
    work = aligned(WORK_ROWS * (width // 16 + 1) * 16, dtype).reshape(WORK_ROWS, -1)
    work[:] = 1.0
    work[FACE_SHARES, 0] = work[FACE_SHARES, width] = 0.5
    return work


def _slots(arrays: list[Host]) -> tuple[Host, ...]:
    return tuple(arrays + arrays[:1] * (SLOTS - len(arrays)))


class Sweep:
    """`Backend.sweep`, in place."""

    def __init__(self, stencil: Stencil, dtype: Any, threads: int) -> None:
        stencil, radii = radii_apart(stencil)
        self.radii = _slots(radii) if radii else None
        self.blocks, self.ops, self.factors, self.boxes, self.slabs = _tables(stencil, dtype)
        self.shape = (-1,) + (1,) * (3 - len(stencil.shape)) + stencil.shape
        self.threads = min(threads, self.slabs)
        self.work = [_scratch(stencil.shape[-1], dtype) for _ in range(self.threads)]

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
        size = len(gain)
        state = [x.ravel() for x in z]
        rhs = np.empty(density.shape, density.dtype)
        phi = potential.ravel().reshape(self.shape)
        rates = np.empty((size, 3), density.dtype)
        rates[:] = relax, 1.0, linearized
        if rescale is not None:
            rates[:, RESCALE] = rescale
        sums = np.zeros((len(self.boxes), size, len(Sum)))
        flat = density.ravel().reshape(size, -1)
        _sweep_kernel.seed(rhs.reshape(size, -1), flat, phi.reshape(size, -1), gain, sums[0])

        tables = self.blocks, self.ops, self.factors
        common = _slots(state), phi, rhs.reshape(self.shape), rates, *tables

        def run(thread: int) -> None:
            own = slice(*(self.slabs * k // self.threads for k in (thread, thread + 1)))
            _sweep_kernel.sweep(*common, self.boxes[own], self.work[thread], sums[own], self.radii)

        done = 0
        if self.threads > 1:
            thread_map(run, range(self.threads), self.threads)
            done = self.slabs
        _sweep_kernel.sweep(*common, self.boxes[done:], self.work[0], sums[done:], self.radii)
        z = tuple([flat.reshape(x.shape) for flat, x in zip(state, z, strict=True)])
        return z, rhs, sums.sum(axis=0) if measure else None


def sweep_for(stencil: Stencil, dtype: Any, threads: int) -> Callable[..., Any]:
    """The sweep of any stencil but the centered one on an image."""
    return Sweep(stencil, dtype, threads)
