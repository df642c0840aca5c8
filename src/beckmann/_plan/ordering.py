"""Of the plans that cost the same, the one that keeps the order along each ray.

Along a ray every matching costs the same, and the monotone one has the least sum of squared lengths.
So each pass sorts the cells into lines, and matches the moves that end on a line anew, in order. A
line keeps its new moves if that sum falls, as far as a budget for the cost allows.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.balls import Ball
from beckmann._grid.ground import Ground
from beckmann._plan.moves import Moves, joined, north_west
from beckmann._plan.walking import walk

GRAIN_BITS = 52
"""Masses are whole numbers whose sum a float holds exactly, so no line leaks into the next."""
FEWEST_GRAINS = 2**16
"""A lighter entry is left as it is: rounding would show in it, and it shows in no picture."""
ROUNDING = 1e-12
"""The share of a line's cost, or of its squares, by which their sums may be off."""
SLOPES = 12, 16, 20
"""Per round, how many slopes lie between an axis and a diagonal. Half a step off a ray costs
about the default `tol`, and the counts differ so that no two rays are parted in every round."""
BLUR = 2.0
"""In cells: enough to take the staircase out of a walked flux."""


def in_order(ground: Ground, plan: Moves, *, slack: float) -> Moves:
    """A plan with the marginals of this one, which has its diagonal, and at most `slack` dearer."""
    moving = plan.where(plan.source != plan.sink)
    if not ground.is_flat or not len(moving.mass):
        return plan
    exponent = np.frexp(plan.mass.sum())[1] - GRAIN_BITS
    grains = np.rint(np.ldexp(plan.mass, -exponent))
    heavy = grains >= FEWEST_GRAINS
    moves = plan._replace(mass=grains).where(heavy)
    cells = np.flatnonzero(sum(moves.marginals(ground.cells)))
    budget = slack * moves.mass @ ground.lengths(moves.source, moves.sink)
    for slopes, forward in _passes(ground, moving, cells):
        moves, spent = _rematched(ground, moves if forward else _back(moves), cells, slopes, budget)
        moves, budget = moves if forward else _back(moves), budget - spent
    return joined(moves._replace(mass=np.ldexp(moves.mass, exponent)), plan.where(~heavy))


def _back(moves: Moves) -> Moves:
    return Moves(source=moves.sink, sink=moves.source, mass=moves.mass)


def _passes(ground: Ground, moves: Moves, cells: Host) -> Iterator[tuple[Host, bool]]:
    """For each pass, the direction of the line through each cell, and whether it holds sinks."""
    import scipy.ndimage

    axes, spacing = np.eye(len(ground.shape))[:, :, None], np.array(ground.spacing)[:, None]
    pairs = list(combinations(range(len(axes)), 2))
    if ground.ball is Ball.BOX or not pairs:  # The cost is a sum over the axes.
        directions = list(axes)
    elif ground.ball is Ball.DIAMOND:  # And in the plane, this one over the diagonals.
        directions = [(axes[j] + sign * axes[k]) / spacing for j, k in pairs for sign in (1, -1)]
        directions += list(axes)
    else:
        flux = walk(ground, moves._replace(mass=moves.mass / moves.mass.max()))
        ray = np.array([scipy.ndimage.gaussian_filter(x, BLUR).ravel()[cells] for x in flux])
        # Lines across the rays take back what rounding to a line has strayed.
        flow = ray * spacing
        directions = [ray, *((axes[j] * flow[k] - axes[k] * flow[j]) / spacing for j, k in pairs)]
    for count in SLOPES:
        for direction in directions:
            largest = np.abs(direction).max(axis=0)
            slopes = np.rint(direction / np.where(largest > 0, largest, 1.0) * count) / count
            for forward in (True, False):
                yield slopes, forward


def _lines(ground: Ground, cells: Host, slopes: Host) -> tuple[Host, Host]:
    """The number of the line through each cell, and its direction, which rises along its main axis."""
    points, main = np.array(ground.points(cells)), np.abs(slopes).argmax(axis=0)[None]
    slopes = slopes * np.take_along_axis(slopes, main, axis=0)
    intercepts = np.floor(points - slopes * np.take_along_axis(points, main, axis=0) + 0.5)
    keys = np.vstack(np.broadcast_arrays(intercepts, slopes))
    order = np.lexsort(keys)
    line = np.zeros(len(cells), np.intp)
    line[order[1:]] = np.diff(keys[:, order]).any(axis=0).cumsum()
    return line, keys[len(points) :]


def _rematched(
    ground: Ground, moves: Moves, cells: Host, slopes: Host, budget: float
) -> tuple[Moves, float]:
    """One pass over the lines of sinks, and what it adds to the cost."""
    line, slopes = _lines(ground, cells, slopes)
    squares, number = np.square(ground.spacing), np.zeros(ground.cells, np.intp)
    number[cells] = np.arange(len(cells))
    points, along = np.array(ground.points(cells)), slopes * squares[:, None]
    place = (points * along).sum(axis=0) / (4 * squares @ ground.shape) + line

    def measured(own: Moves) -> tuple[Host, Host, Host]:
        """Each move's offsets, and each line's cost and sum of squares."""
        start, end = number[own.source], number[own.sink]
        offsets = np.array(ground.offsets(points.take(start, 1), points.take(end, 1)))
        sums = ground.lengths(own.source, own.sink), squares @ np.square(offsets)
        return offsets, *(np.bincount(line[end], own.mass * x, len(cells)) for x in sums)

    offsets, cost, spread = measured(moves)
    end = number[moves.sink]
    origin = place[end] - (offsets * along.take(end, 1)).sum(axis=0) / (4 * squares @ ground.shape)
    givers, arriving = np.argsort(origin, kind="stable"), np.bincount(end, moves.mass, len(cells))
    takers = np.flatnonzero(arriving)
    takers = takers[np.argsort(place[takers], kind="stable")]
    giver, taker, mass = north_west(moves.mass[givers], arriving[takers])
    new = Moves(source=moves.source[givers[giver]], sink=cells[takers[taker]], mass=mass)

    _, new_cost, new_spread = measured(new)
    extra, gain = new_cost - cost * (1 + ROUNDING), spread * (1 - ROUNDING) - new_spread
    better = np.flatnonzero(gain > 0)
    better = better[np.argsort(extra[better] / gain[better])]
    kept = np.zeros(len(cells), bool)
    kept[better] = (extra[better].cumsum() <= budget) | (extra[better] <= 0)
    found = joined(moves.where(~kept[line[end]]), new.where(kept[line[number[new.sink]]]))
    return found.merged(ground.cells), float(extra[kept].sum())
