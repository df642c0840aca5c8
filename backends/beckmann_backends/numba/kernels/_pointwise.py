"""The arithmetic of `Backend.sweep` at one vector of points: projection, relaxation and the sums.

This is its only compiled statement. The two traversals, `_image_sweep` and `_general_sweep`, supply
the differences of the potential and add up the adjoint. They have the same signature:

    arrays   (z, potential, density, rhs), each flat and for the whole batch. `z` has an array for
             each slot, and after the last slot one for each further component of its block.
    tables   (radii, steps, coefficients, is_round, layout). The first two have a flat array for
             each slot, which is empty if all values are 1. `coefficients` has the shape (rows,
             slots, 12), with a row for each latitude on the sphere, and otherwise one. `is_round`
             tells the Euclidean ball from the l1 ball. `layout` is the traversal's own.
    rates    (gain, rescale, relax, linearized, measure). The first two have the shape (batch,).
    items    The start and stop of the range of items to sweep.
    faces    The start and stop of the range of faces to sweep, across the grid's first axis.
    work     Flat scratch space. It comes in as zeros, or as an earlier call left it.
    seams    Zeros of shape (batch, cells in one layer across the first axis). They receive what the
             first faces add to the cells before them, which another thread may be writing.
    sums     Shape (batch, 5). The sums are added to it if `measure` is set.
"""

from typing import Any

from beckmann.backend import WALL, Host, Sum
from beckmann_backends.numba._jit import helper
from beckmann_backends.numba._simd import (
    absolute,
    component_max,
    component_min,
    component_sum,
    load_some,
    maximum,
    minimum,
    splat,
    splat_each,
    sqrt,
    stack,
    store_some,
    total,
    unstack,
    where_less,
)

MASS, GRADIENT, SLOTS = 3, 4, 5
"""Each block of a stencil has a slot. The first three are for the edges along each axis, and `MASS`
is for the block that creates mass. `GRADIENT` is for the block with a component for every axis."""
WEIGHTS, FACTORS, ADJOINT = 0, 4, 8
"""Where a block's coefficients start: the weights of its four sums, the factors of its components
in K, and their factors in K*."""
DUAL, CROSS = int(Sum.DUAL), int(Sum.CROSS)


@helper
def neighbor(i: int, n: int, wraps: bool) -> int:
    """The cell that stands for index i on an axis of n cells, which is mirrored or periodic."""
    return i + n * ((i < 0) - (i >= n)) if wraps else min(max(i, 0), n - 1)


@helper
def _clip(x: Any, limit: Any) -> Any:
    return maximum(minimum(x, limit), 0 - limit)


@helper
def _project(x: Any, radius: Any, is_round: bool) -> Any:
    """The nearest point of the Euclidean ball or the l1 ball, as in `Ball.project`."""
    parts = unstack(x)
    if len(parts) == 1:
        return _clip(x, radius)
    if is_round:
        return x * (radius / sqrt(maximum(component_sum(x * x), radius * radius)))
    if len(parts) == 2:  # The plane's l1 ball is a box in the coordinates x + y and x - y.
        swapped = stack(parts[::-1])
        return (_clip(x + swapped, radius) + _clip(x - swapped, radius)) * 0.5
    size = absolute(x)
    excess = component_sum(size) - radius
    one, two = component_max(size) - radius, (excess - component_min(size)) * 0.5
    return x - _clip(x, maximum(maximum(one, two), maximum(excess / 3, 0)))


@helper
def _terms(slope: Any, gap: Any, u: Any, radius: Any, is_round: bool) -> Any:
    """What each point adds to the four sums after `Sum.DUAL`, before any weights."""
    flux, cross = u + gap, component_sum(gap * u)
    is_euclidean = is_round and len(unstack(flux)) > 1
    length = sqrt(component_sum(flux * flux)) if is_euclidean else component_max(absolute(flux))
    excess = where_less(radius, WALL / 2, length * radius - component_sum(slope * flux), length)
    return stack((cross, excess, absolute(cross) + component_sum(gap * gap), component_sum(u * u)))


@helper
def settings_of(tables: Any, rates: Any, item: int) -> Any:
    """The settings that `advance` needs for one item, and whether that item's sweep is plain.

    A plain sweep has balls of radius 1, does not rescale the flux, and is not linearized.
    """
    (radii, _, _, is_round, _), (_, rescale, relax, linearized, _) = tables, rates
    is_plain = rescale[item] == 1 and not linearized and radii[0].size == 0
    return (relax, rescale[item], 1.0 * linearized, is_round), is_plain


@helper
def block_in(tables: Any, slot: int, row: int) -> Any:
    """The radii, steps and coefficients of the block in a slot."""
    return tables[0][slot], tables[1][slot], tables[2][row, slot]


@helper
def advance(
    z: Any, block: Any, points: Any, difference: Any, share: Any, mode: Any, sums: Any
) -> Any:
    """Update the state of one block in place, at one vector of its points.

    Args:
        z: The block's flat state: an array, or a tuple with an array for each component.
        block: The result of `block_in`.
        points: Where the points start in `z`, where they start within their item, and how many
            there are at most.
        difference: K potential at the points, but for the factor of each component.
        share: Each point's share of the sums: less than 1 on a border, and 0 in an unused lane.
        mode: The two results of `settings_of`, and whether to measure.
        sums: The four sums after `Sum.DUAL` so far, lane by lane.

    Returns:
        The values whose signed sums at the cells are this block's part of the right-hand side, and
        the new `sums`.
    """
    (radii, steps, coefficients), (start, within, count) = block, points
    (relax, rescale, linearized, is_round), is_plain, measure = mode
    radius = step = splat(radii, 1)
    if radii.size and not is_plain:
        given = load_some(radii, within, count)
        radius = where_less(0, given, given, 1)
        step = load_some(steps, start, count) if steps.size else step
    state = load_some(z, start, count)
    gradient = difference * splat_each(state, coefficients, FACTORS)
    slope = _project(state, radius, is_round)
    gap = gradient - slope
    if measure:
        weights = splat_each(sums, coefficients, WEIGHTS) * (share * step)
        sums += weights * _terms(slope, gap, state - slope, radius, is_round)
    state += relax * gap
    slope = _project(state, radius, is_round)
    reflected = slope + slope - state
    if not is_plain:
        u = (state - slope) * rescale
        state, reflected = slope + u, (slope - u - linearized * gradient) * step
    store_some(z, start, count, state)
    return reflected * splat_each(state, coefficients, ADJOINT), sums


@helper
def no_sums(like: Host) -> Any:
    """The zeros from which `advance` starts its sums, in the precision of `like`."""
    return stack((splat(like, 0), splat(like, 0), splat(like, 0), splat(like, 0)))


@helper
def add_sums(totals: Host, sums: Any) -> None:
    """Add the lanes of the sums from `advance` to one item's totals, of shape (5,)."""
    for column, lanes in enumerate(unstack(sums)):
        totals[CROSS + column] += total(lanes)
