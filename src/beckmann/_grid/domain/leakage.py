"""How far the distance may be off because flux still leaks through walls.

The error estimate cannot tell, as it does not know how long the way around a wall is. So the leak
is led around on a coarse graph, by one Newton step. Adding f to a flux F changes its cost by what
the potential already accounts for, but for a remainder of about f^2 / F. Where no flux runs, the
whole way counts twice, as it may lead up the potential.
"""

import math
from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import Array, Field, Host, cut
from beckmann._grid.domain.layers import components
from beckmann._grid.domain.terrain import Terrain
from beckmann._grid.repair import GridLevel

NETWORK_CELLS = 2**13
"""About how many nodes it has, so that its factorisation takes a few iterations' time."""
BARE_FLUX = 1e-2
"""The conductance of an edge without flux, as a share of the whole leak."""
LEAST_CONTRAST = 1e-8
"""And of the largest flux, which keeps the system well enough conditioned."""


class _Network(NamedTuple):
    """A coarse graph whose nodes are the connected pieces of blocks of cells."""

    cells: int
    owner: Host
    """The node of each cell."""
    link: Host
    """For each open edge of the grid, the edge here that it is part of, or one past the last."""
    tail: Host
    head: Host
    length: Host


def _network(terrain: Terrain) -> _Network:
    shape, is_open = terrain.shape, terrain.finest.size.ravel()
    side = math.ceil((is_open.sum() / NETWORK_CELLS) ** (1 / len(shape)))
    block = np.ravel_multi_index(np.ix_(*(np.arange(n) // side for n in shape)), shape).ravel()
    _, tail, head, length = terrain.edges
    inside = block[tail] == block[head]
    _, piece = components(block.size, tail[inside], head[inside])
    _, owner = np.unique(np.where(is_open, piece, piece[terrain.roots[0]]), return_inverse=True)
    depth = np.bincount(owner, is_open) ** (1 / len(shape))
    ends = owner[tail[~inside]] * len(depth) + owner[head[~inside]]
    pairs, first, link = np.unique(ends, return_index=True, return_inverse=True)
    links = np.full(len(inside), len(pairs))
    links[~inside] = link
    tail, head = np.divmod(pairs, len(depth))
    length = length[~inside][first] * (depth[tail] + depth[head]) / 2
    return _Network(cells=len(depth), owner=owner, link=links, tail=tail, head=head, length=length)


def leak_error(
    terrain: Terrain, level: GridLevel, flux: Field, leak: Array, *, reach: float
) -> Host:
    """An estimate for each item. `reach` is the most that a unit of the `leak` can cost."""
    xp, stencil = level.place.backend.xp, level.stencil
    network = terrain.kept("network", lambda: _network(terrain))
    crossings = {k: x for k, (_, x) in stencil.crossings(xp, flux).items()}
    paid = xp.abs(crossings.pop(None)) if None in crossings else xp.zeros_like(leak)
    passing = xp.stack(
        [xp.abs(cut(x, k, 1, None)) for k, x in enumerate(crossings.values(), 1)], axis=1
    )
    is_open, (axis, tail, _, _) = terrain.finest.size.ravel(), terrain.edges
    fields = (level.place.download(x).reshape(leak.shape[0], -1) for x in (leak, paid, passing))
    found = []
    # Without a price, one node of each region is grounded, just to fix the constant.
    grounded = np.full(network.cells, bool(stencil.balance.prices))
    grounded[network.owner[terrain.roots]] = True
    for *on_cells, on_edges in zip(*fields, strict=True):
        own, lost = (np.bincount(network.owner, x * is_open, network.cells) for x in on_cells)
        through = np.bincount(network.link, on_edges[axis * stencil.cells + tail])[
            : len(network.tail)
        ]
        found.append(_rerouted(network, own, through, lost, reach=reach, grounded=grounded))
    return np.array(found)


def _rerouted(
    network: _Network, leak: Host, passing: Host, paid: Host, *, reach: float, grounded: Host
) -> float:
    """The unaccounted cost of carrying `leak` along the edges, or of paying `reach` for it."""
    import scipy.sparse.linalg

    if not (bare := BARE_FLUX * np.abs(leak).sum()):
        return 0.0
    nodes = scipy.sparse.eye_array(network.cells, format="csr")
    incidence = scipy.sparse.vstack([nodes[network.tail] - nodes[network.head], nodes])
    carried = np.concatenate([passing, paid])
    length = np.concatenate([network.length, np.full(network.cells, reach)])
    floor = np.append(np.ones(len(network.tail)), grounded) * max(
        bare, LEAST_CONTRAST * carried.max()
    )
    conductance = (carried + floor) / length
    laplacian = (incidence.T @ scipy.sparse.diags_array(conductance) @ incidence).tocsc()
    pressure = scipy.sparse.linalg.spsolve(laplacian, leak, permc_spec="MMD_AT_PLUS_A")
    added = np.abs(conductance * (incidence @ pressure))
    return float(2 * length @ (added**2 / (2 * carried + added + np.finfo(float).tiny)))
