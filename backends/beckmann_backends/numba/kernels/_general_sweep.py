"""The sweep of any stencil with one set of coefficients, a plane of faces at a time.

The grid is given three axes: planes, rows and columns. Each block takes its part of a plane as one
flat run of vectors, so that short rows still fill the lanes. For that, the potential is copied to
planes whose rows are as long as the blocks' rows. What the blocks send to the cells is left in
planes too, and then gathered.

Every component of K is a signed sum of differences between two cells. An edge has one such
difference, and a corner has one for each diagonal of the cells around it. So the stencil enters
only through tables of offsets into `work`, which `Layout` describes. `_pointwise` describes the
arguments.
"""

from typing import Any, NamedTuple

from beckmann.backend import Host
from beckmann_backends.numba._jit import helper, kernel
from beckmann_backends.numba._simd import (
    component_sum,
    lanes_of,
    load,
    load_some,
    splat,
    splat_each,
    store,
    store_some,
    total,
    unstack,
)
from beckmann_backends.numba.kernels._pointwise import (
    DUAL,
    GRADIENT,
    add_sums,
    advance,
    block_in,
    neighbor,
    no_sums,
    settings_of,
)

DIFFERENCES = GRADIENT + 4
"""The differences are numbered from their block's slot on. A volume's corners have four."""
SENT, GATHERED, POTENTIAL, PLANES = 1, DIFFERENCES + 1, DIFFERENCES + 2, DIFFERENCES + 8
"""The planes of `work`: zeros, what each difference sends, the sum of that for each cell, and the
copies of the potential on either side of the faces."""
CELLS, LEFT, RIGHT, COPIES = range(4)
"""The copies of one plane of the potential: in the cells, and on either side of a row's faces."""


class Layout(NamedTuple):
    """A stencil as the kernel reads it. Offsets are into `work`."""

    shape: tuple[int, ...]
    """The numbers of planes, rows and columns of cells."""
    periodic: tuple[bool, ...]
    """Whether each of those axes is periodic."""
    margins: tuple[int, ...]
    """For each axis, 1 if the stencil reads the neighbouring cells along it, and otherwise 0."""
    pitch: int
    """The length of a row in the copies `LEFT` and `RIGHT`."""
    extents: Host
    """For each slot: the points in a plane, the planes, and by how many planes the block lags
    behind the faces. Shape (slots, 3)."""
    shares: Host
    """Each point's share of the sums, and then zeros. Shape (slots, length of a plane)."""
    reads: Host
    """The offsets of each difference's two cells, for even and for odd planes of faces. Shape
    (2, differences, 2)."""
    signs: Host
    """The sign of each difference in each component of its block. Shape (differences, 3)."""
    behind: Host
    """What the cells behind the faces gather from each difference: the offsets of a value to add
    and of one to subtract, and the length of their rows. Shape (terms, 3)."""
    ahead: Host
    """The same for the cells ahead of the faces."""


@helper
def _copy_plane(work: Host, potential: Host, i: int, layout: Any) -> None:
    """Make the copies of plane i of one item's potential, over those of plane i - 2."""
    (planes, rows, n), (deep, down, across) = layout.shape, layout.periodic
    length, margin = layout.shares.shape[1], layout.margins[1]
    cells = (POTENTIAL + COPIES * (i & 1)) * length
    for j in range(rows + 2 * margin):
        start = n * (rows * neighbor(i, planes, deep) + neighbor(j - margin, rows, down))
        left = cells + LEFT * length + j * layout.pitch
        for k in range(0, n, lanes_of(work)):  # What passes a row's end is overwritten by the next.
            values = load_some(potential, start + k, n - k)
            store(work, cells + j * n + k, values)
            store(work, left + k + 1, values)
            store(work, left + length + k, values)
        work[left] = potential[start + neighbor(-1, n, across)]
        work[left + length + n] = potential[start + neighbor(n, n, across)]


@helper
def _difference(work: Host, reads: Host, number: int, k: int) -> Any:
    """One difference of the potential at the points from k on. It is exact for close numbers."""
    return load(work, reads[number, 0] + k) - load(work, reads[number, 1] + k)


@helper
def _sweep_block(
    z: Any, slot: int, tables: Any, plane: Any, mode: Any, work: Host, sums: Host
) -> None:
    """Advance one block on a plane of faces, and leave in `work` what its differences send."""
    (item, i), layout, block, plane_sums = (
        plane,
        tables[-1],
        block_in(tables, slot, 0),
        no_sums(work),
    )
    count, planes, index = (
        layout.extents[slot, 0],
        layout.extents[slot, 1],
        i - layout.extents[slot, 2],
    )
    reads, signs, shares = layout.reads[i & 1, slot:], layout.signs[slot:], layout.shares[slot]
    like, sent = load_some(z, 0, 0), (SENT + slot) * shares.size
    differences = 1 << len(unstack(like)) - 1
    if not 0 <= index < planes:  # Nothing of another item may be gathered, not even a NaN.
        for k in range(sent, sent + differences * shares.size, lanes_of(work)):
            store(work, k, splat(work, 0))
        return
    share = 0.5 if planes > layout.shape[0] and index % (planes - 1) == 0 else 1.0
    for k in range(0, count, lanes_of(work)):
        difference = splat_each(like, signs, 0) * _difference(work, reads, 0, k)
        if differences > 1:
            difference += splat_each(like, signs, 3) * _difference(work, reads, 1, k)
        if differences > 2:  # Adding in pairs makes the result exactly zero on a closed face.
            third = splat_each(like, signs, 6) * _difference(work, reads, 2, k)
            difference += third + splat_each(like, signs, 9) * _difference(work, reads, 3, k)
        points = (item * planes + index) * count + k, index * count + k, count - k
        values, plane_sums = advance(
            z, block, points, difference, load(shares, k) * share, mode, plane_sums
        )
        for number in range(differences):
            signed = values * splat_each(like, signs, 3 * number)
            store(work, sent + number * shares.size + k, component_sum(signed))
    if mode[2]:
        add_sums(sums, plane_sums)


@helper
def _gather(
    target: Host, source: Host, factor: float, terms: Host, layout: Any, work: Host
) -> None:
    """Set one plane of cells in `target` to `factor * source`, plus the sum of the terms."""
    _, rows, n = layout.shape
    gathered, lanes = GATHERED * layout.shares.shape[1], lanes_of(work)
    for j in range(rows):
        for k in range(0, n, lanes):
            values = splat(work, 0)
            for term in range(len(terms)):
                at = j * terms[term, 2] + k
                values += load(work, terms[term, 0] + at) - load(work, terms[term, 1] + at)
            store(work, gathered + j * n + k, values)
    for k in range(0, rows * n, lanes):
        count = rows * n - k
        store_some(
            target, k, count, factor * load_some(source, k, count) + load(work, gathered + k)
        )


@kernel
def sweep(
    arrays: Any,
    tables: Any,
    rates: Any,
    items: Any,
    faces: Any,
    work: Host,
    seams: Host,
    sums: Host,
) -> None:
    """Sweep some planes of faces of some grids, and fill the planes of `rhs` ahead of them."""
    (z, potential, density, rhs), layout, (gain, _, _, _, measure) = arrays, tables[-1], rates
    (planes, rows, n), (first, stop) = layout.shape, faces
    cells = rows * n
    for item in range(*items):
        mode, behind = (*settings_of(tables, rates, item), measure), seams[item]
        for i in range(first - layout.margins[0], stop):
            _copy_plane(work, potential[item * planes * cells :], i, layout)
            if i < first:
                continue
            for slot in range(GRADIENT):
                if z[slot].size:
                    _sweep_block(z[slot], slot, tables, (item, i), mode, work, sums[item])
            if z[GRADIENT].size:
                _sweep_block(z[GRADIENT:], GRADIENT, tables, (item, i), mode, work, sums[item])
            if i:
                _gather(behind, behind, 1.0, layout.behind, layout, work)
            if i < planes:
                start = (item * planes + i) * cells
                behind = rhs[start:]
                _gather(behind, density[start:], gain[item], layout.ahead, layout, work)
                for k in range(0, cells if measure else 0, lanes_of(work)):
                    mass = load_some(density, start + k, cells - k)
                    sums[item, DUAL] += total(mass * load_some(potential, start + k, cells - k))
