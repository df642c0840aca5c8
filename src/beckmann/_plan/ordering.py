"""Choosing, among the plans that cost the same, the one that keeps the order along each ray.

Along a transport ray every matching costs the same, and the monotone one has the least sum of
squared lengths. So each pass sorts the cells into lines, and matches the moves that end on a line
anew, in order. A line keeps its new moves if that sum falls, as far as a budget for the cost
allows.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.balls import Ball
from beckmann._grid.ground import Ground
from beckmann._plan.moves import Moves, joined, north_west

GRAIN_BITS = 52
"""Masses become whole numbers whose sum has so many bits, which a float holds exactly.

So no mass leaks from one line into the next.
"""
FEWEST_GRAINS = 2**16
"""A lighter entry is left as it is: rounding would show in it, and it shows in no picture."""
ROUNDING = 1e-12
"""A line's cost, or its sum of squares, may be off by this share."""
SLOPES = 12, 16, 20
"""In each round, so many slopes lie between an axis and a diagonal.

Half a step off a ray costs about the default `tol`. The counts differ so that no two rays are
parted in every round.
"""
SAMPLES, BLUR = 8, 2.0
"""A move shows its direction at so many places, which are blurred over so many cells."""
GOLDEN = 0.618034
"""From one move to the next those places shift by this share, so that they leave no gaps."""
MORPH_SLACK = 1e-2
"""An interpolation may add this share to the cost, whatever `tol` is.

An oblique move of n cells that must end on a cell is longer by about 1 / (12 n^2), so this lets a
shape slide from three cells up.
"""


class _Lines(NamedTuple):
    """The occupied cells, sorted into lines."""

    points: Host
    """The indices of each cell, with shape (ndim, occupied)."""
    line: Host
    """The number of each cell's line, with shape (occupied,)."""
    slopes: Host
    """The direction of each cell's line, with shape (ndim, occupied)."""


def in_order(ground: Ground, plan: Moves, *, slack: float) -> Moves:
    """A plan with the same marginals that keeps the order, and is at most a share `slack` dearer.

    `plan` must include its diagonal.
    """
    exponent = np.frexp(plan.mass.sum())[1] - GRAIN_BITS
    grains = np.rint(np.ldexp(plan.mass, -exponent))
    heavy = grains >= FEWEST_GRAINS
    moves = plan._replace(mass=grains).where(heavy)
    if not ground.is_flat or (moves.source == moves.sink).all():
        return plan
    cells = np.flatnonzero(sum(moves.marginals(ground.cells)))
    budget = slack * moves.work(ground)
    for number, count in enumerate(SLOPES):
        origin = np.array(ground.shape)[:, None] * number // len(SLOPES)  # It moves any seam.
        points = np.array(ground.offsets(origin, ground.points(cells)))
        for direction in _directions(ground, moves, cells):
            lines = _lines(points, direction, count)
            for _ in range(2):  # The sinks lie on the lines, and then the sources.
                (source, sink, mass), spent = _rematched(ground, moves, cells, lines, budget)
                moves, budget = Moves(source=sink, sink=source, mass=mass), budget - spent
    return joined(moves._replace(mass=np.ldexp(moves.mass, exponent)), plan.where(~heavy))


def _directions(ground: Ground, moves: Moves, cells: Host) -> list[Host]:
    """The direction of the lines for each pass of a round.

    Each has shape (ndim, occupied), or (ndim, 1) if it is the same in all `cells`.
    """
    axes, spacing = np.eye(len(ground.shape))[:, :, None], np.array(ground.spacing)[:, None]
    pairs = list(combinations(range(len(axes)), 2))
    if ground.ball is Ball.BOX or not pairs:  # The cost is a sum over the axes.
        return list(axes)
    if ground.ball is Ball.DIAMOND:  # And in the plane, this one over the diagonals.
        diagonals = [(axes[j] + sign * axes[k]) / spacing for j, k in pairs for sign in (1, -1)]
        return diagonals + (list(axes) if len(axes) > 2 else [])
    rays = _rays(ground, moves, cells)
    # Lines across the rays take back what rounding to a line has strayed.
    flow = rays * spacing
    return [rays, *((axes[j] * flow[k] - axes[k] * flow[j]) / spacing for j, k in pairs)]


def _rays(ground: Ground, moves: Moves, cells: Host) -> Host:
    """The sum of the moves that pass near each of the flat `cells`. Shape (ndim, occupied)."""
    import scipy.ndimage

    start = np.array(ground.points(moves.source))
    offsets = np.array(ground.offsets(start, ground.points(moves.sink)))
    times = (np.arange(SAMPLES)[:, None] + np.arange(len(moves.mass)) * GOLDEN % 1) / SAMPLES
    places = (np.rint(start + t * offsets).astype(np.intp) for t in times)
    passed = np.ravel([np.ravel_multi_index(tuple(x), ground.shape, mode="wrap") for x in places])
    sums = (np.bincount(passed, np.tile(x * moves.mass, SAMPLES), ground.cells) for x in offsets)
    blurred = (scipy.ndimage.gaussian_filter(x.reshape(ground.shape), BLUR) for x in sums)
    return np.array([x.ravel()[cells] for x in blurred])


def _lines(points: Host, direction: Host, count: int) -> _Lines:
    """Sort points into lines one cell wide, with slopes rounded to multiples of 1 / `count`."""
    largest = np.abs(direction).max(axis=0)
    slopes = np.rint(direction / np.where(largest > 0, largest, 1.0) * count) / count
    main = np.abs(slopes).argmax(axis=0)[None]
    slopes = slopes * np.take_along_axis(slopes, main, axis=0)
    intercepts = np.floor(points - slopes * np.take_along_axis(points, main, axis=0) + 0.5)
    keys = np.vstack(np.broadcast_arrays(intercepts, slopes))
    order = np.lexsort(keys)
    line = np.zeros(len(order), np.intp)
    line[order[1:]] = np.diff(keys[:, order]).any(axis=0).cumsum()
    return _Lines(points=points, line=line, slopes=keys[len(points) :])


def _rematched(
    ground: Ground, moves: Moves, cells: Host, lines: _Lines, budget: float
) -> tuple[Moves, float]:
    """Match anew the moves that end on each line. Give the plan, and what it adds to the cost."""
    points, line, slopes = lines
    squares, number = np.square(ground.spacing), np.zeros(ground.cells, np.intp)
    number[cells] = np.arange(len(cells))
    along = slopes * squares[:, None] / (4 * squares @ ground.shape)
    place = line + (points * along).sum(axis=0)  # Within a quarter of its line's number.

    def measured(plan: Moves) -> tuple[Host, ...]:
        """Each move's offsets, and each line's cost and sum of squares."""
        start, end = number[plan.source], number[plan.sink]
        offsets = np.array(ground.offsets(points.take(start, 1), points.take(end, 1)))
        sums = ground.lengths(plan.source, plan.sink), squares @ np.square(offsets)
        return offsets, *(np.bincount(line[end], plan.mass * x, len(cells)) for x in sums)

    offsets, cost, spread = measured(moves)
    end = number[moves.sink]
    origin = place[end] - (offsets * along.take(end, 1)).sum(axis=0)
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
    rematched = joined(moves.where(~kept[line[end]]), new.where(kept[line[number[new.sink]]]))
    return rematched.merged(ground.cells), float(extra[kept].sum())
