"""The iterations between two checks in few array operations, for where each has a fixed cost.

The arithmetic is that of `sweep.py`. But a field's components lie end to end in one array, so that
one operation serves them all, and the slope is carried from one iteration to the next. On a device,
that saves about a third of the kernel launches.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import accumulate, pairwise
from operator import add

from beckmann._base.arrays import Array, Field, Namespace, per_item, total
from beckmann._grid.stencil import Stencil
from beckmann._grid.sweep import terms


def packed_stretch(
    xp: Namespace,
    stencil: Stencil,
    poisson: Callable[[Array], Array],
    z: Field,
    rhs: Array,
    density: Array,
    gain: Array,
    rescale: Array | None,
    relaxations: Sequence[float],
) -> tuple[Field, Array, Array, Array]:
    """Run the iterations that `Backend.stretch` describes, with the solver `poisson`."""
    size, shapes = density.shape[0], [x.shape for x in z]
    spans = list(pairwise(accumulate((math.prod(shape[1:]) for shape in shapes), initial=0)))

    def pack(field: Field) -> Array:
        return xp.concat([xp.reshape(x, (size, -1)) for x in field], axis=1)

    def unpack(x: Array) -> Field:
        parts = zip(spans, shapes, strict=True)
        return tuple(xp.reshape(x[:, start:stop], shape) for (start, stop), shape in parts)

    state, slope = pack(z), pack(stencil.project(xp, z))
    load = density * per_item(xp, gain, density)
    for count, relax in enumerate(relaxations, 1):
        potential = poisson(rhs)
        gap = pack(stencil.gradient(xp, potential)) - slope
        if count == len(relaxations):
            sums = _sums(
                xp, stencil, unpack(state), unpack(slope), unpack(gap), potential * density
            )
        state = state + relax * gap
        del gap
        slope = pack(stencil.project(xp, unpack(state)))
        u = state - slope
        if rescale is not None and count == 1:
            u = u * per_item(xp, rescale, u)
            state = slope + u
        rhs = stencil.adjoint(xp, unpack(slope - u)) + load
        del u
    return unpack(state), potential, rhs, sums


def _sums(
    xp: Namespace, stencil: Stencil, z: Field, slope: Field, gap: Field, work: Array
) -> Array:
    """The columns of `Sum`, with shape (batch, 5). A block's terms are summed as a longer batch."""
    blocks = terms(xp, stencil, z, slope, gap)
    columns = reduce(
        add,
        (stencil.total(xp, block, xp.concat(block_terms, axis=0)) for block, block_terms in blocks),
    )
    by_column = xp.reshape(xp.concat([total(xp, work), columns]), (-1, work.shape[0]))
    return xp.matrix_transpose(by_column)
