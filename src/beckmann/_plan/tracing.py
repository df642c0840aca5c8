"""From a flux to a plan: split it into paths, and join the two ends of each.

Every face gets an interval of integer addresses as long as its flux, and so does each cell's own
mass. A cell joins the intervals that enter it to those that leave it, from left to right as seen
downstream, with its own mass in the middle. In the plane such paths never cross, so they follow the
flux's streamlines. The faces are then eliminated in the order of a nested dissection, which joins
paths of any length in a number of passes that is logarithmic in the grid's side.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import Host
from beckmann._plan.moves import NO_MOVES, Moves

ADDRESSES = 2.0**60
"""The flux shares out so many addresses. The cells take at most twice as many, within int64."""
MAX_CROSSINGS = 64
"""A path that crosses the cuts of one pass more often circles in a vortex, and is given up."""


class _Links(NamedTuple):
    """Pieces of paths, each from the addresses [tail, tail + width) to [head, head + width)."""

    tail: Host
    head: Host
    width: Host

    def where(self, chosen: Host) -> "_Links":
        return _Links(tail=self.tail[chosen], head=self.head[chosen], width=self.width[chosen])


def trace(flux: Sequence[Host]) -> Moves:
    """The plan of a flux, which is given as the mass that crosses from each cell to the next.

    `flux` has an array of the grid's shape for each axis. The plan's marginals are the flux's
    divergence, but for rounding and for paths that are given up.
    """
    total = sum(float(np.abs(x).sum()) for x in flux)
    if not total:
        return NO_MOVES
    quantum = total / ADDRESSES
    forward = np.stack([np.round(x / quantum).astype(np.int64) for x in flux])
    passes = _dissection(forward.shape[1:])
    face_address, pass_ends = _face_addresses(np.abs(forward), passes)

    # A cell's ports are its upper faces, then its lower ones.
    def ports(upper: Host, lower: Host) -> Host:
        shifted = [np.roll(x, 1, axis) for axis, x in enumerate(lower)]
        return np.stack([x.ravel() for x in (*upper, *shifted)], axis=1)

    outflow, address = ports(forward, -forward), ports(face_address, face_address)
    net = outflow.sum(axis=1)
    cell_address = pass_ends[-1] + np.cumsum(np.abs(net)) - np.abs(net)
    lost = cell_address[-1] + abs(net[-1])
    sides = (
        _side(sign * outflow, address, np.maximum(-sign * net, 0), cell_address, sign=sign)
        for sign in (-1, 1)
    )
    links = _overlay(*sides)
    for end in pass_ends:
        links = _eliminate(links, end=end, lost=lost)
    links = links.where(links.head < lost)
    source, sink = (np.searchsorted(cell_address, x, "right") - 1 for x in (links.tail, links.head))
    return Moves(source=source, sink=sink, mass=links.width * quantum).merged(net.size)


def _dissection(shape: tuple[int, ...]) -> Host:
    """The number of the pass that eliminates each face. Shape (ndim, *grid).

    A pass takes every other remaining cut across one axis, and the axes take turns.
    """
    passes = np.empty((len(shape), *shape), np.uint8)
    for axis, index in enumerate(np.ix_(*map(np.arange, shape))):
        passes[axis] = np.log2((index + 1) & ~index) * len(shape) + axis
    return passes


def _face_addresses(width: Host, passes: Host) -> tuple[Host, Host]:
    """The first address of each face, in the order of the passes, and where each pass ends."""
    order = np.argsort(passes.ravel(), kind="stable")
    ends = np.cumsum(width.ravel()[order])
    address = np.empty_like(ends)
    address[order] = ends
    counts = np.bincount(passes.ravel())
    return address.reshape(width.shape) - width, ends[np.cumsum(counts[counts > 0]) - 1]


def _side(
    flow: Host, address: Host, mass: Host, cell_address: Host, *, sign: int
) -> tuple[Host, Host]:
    """The addresses and widths that enter each cell (`sign` -1) or leave it, from left to right.

    `flow` and `address` have shape (cells, ports), and `flow` is positive on the ports of this
    side. `mass` is what each cell itself gives or takes on this side, at `cell_address`.
    """
    ndim = flow.shape[1] // 2
    if ndim > 1:
        # The angle of each port from the main direction of this side's flow, in the first two axes.
        heading = (flow[:, :ndim] - flow[:, ndim:]).astype(np.float32)
        across = np.zeros_like(heading)
        across[:, 0], across[:, 1] = -heading[:, 1], heading[:, 0]
        normals = np.vstack([np.eye(ndim), -np.eye(ndim)]).astype(np.float32)
        angle = np.arctan2(across @ normals.T, heading @ normals.T)
        order = np.argsort(sign * angle, axis=1, kind="stable")
        flow, address = (np.take_along_axis(x, order, axis=1) for x in (flow, address))
    width = np.maximum(flow, 0)
    ends = np.cumsum(width, axis=1)
    middle = np.where(mass > 0, ends[:, -1] // 2, 0)[:, None]
    left = np.clip(middle - (ends - width), 0, width)
    widths = np.hstack([left, mass[:, None], width - left])
    used = widths > 0
    return np.hstack([address, cell_address[:, None], address + left])[used], widths[used]


def _overlay(entering: tuple[Host, Host], leaving: tuple[Host, Host]) -> _Links:
    """Link two lists of (addresses, widths) of one total width, in their order."""
    ends = [np.cumsum(widths) for _, widths in (entering, leaving)]
    marks = np.sort(np.concatenate([[0], *ends]), kind="stable")
    width = np.diff(marks)
    starts, width = marks[:-1][width > 0], width[width > 0]
    tail, head = (
        (addresses + widths - end)[np.searchsorted(end, starts, "right")] + starts
        for (addresses, widths), end in zip((entering, leaving), ends, strict=True)
    )
    return _Links(tail=tail, head=head, width=width)


def _eliminate(links: _Links, *, end: int, lost: int) -> _Links:
    """Lead every link that ends below the address `end` on to its first head beyond.

    A link that is given up ends at the address `lost`.
    """
    onward = links.tail < end
    through = links.where(np.flatnonzero(onward)[np.argsort(links.tail[onward])])
    done = [links.where(~onward & (links.head >= end))]
    waiting = links.where(~onward & (links.head < end))
    for _ in range(MAX_CROSSINGS):
        if not len(waiting.tail):
            break
        waiting = _followed(waiting.where(np.argsort(waiting.head)), through)
        arrived = waiting.head >= end
        done.append(waiting.where(arrived))
        waiting = waiting.where(~arrived)
    done.append(waiting._replace(head=np.full_like(waiting.head, lost)))
    return _Links(*map(np.concatenate, zip(*done, strict=True)))


def _followed(links: _Links, through: _Links) -> _Links:
    """Extend each of `links` by the links of `through`, whose sorted tails cover their heads."""
    stops = links.head + links.width
    first = np.searchsorted(through.tail, links.head, "right") - 1
    counts = np.searchsorted(through.tail, stops, "left") - first
    link = np.repeat(np.arange(len(first)), counts)
    step = np.arange(len(link)) + (first - (np.cumsum(counts) - counts))[link]
    head, onward = links.head[link], through.where(step)
    low = np.maximum(head, onward.tail)
    high = np.minimum(stops[link], onward.tail + onward.width)
    return _Links(
        tail=links.tail[link] + (low - head),
        head=onward.head + (low - onward.tail),
        width=high - low,
    )
