"""A plug-in with its own `halve`, `weighted_sweep` and `multigrid`, by commit 6c0d718's docs."""

from collections import Counter

import numpy as np
import scipy.sparse

from beckmann.backend import WALL, Backend, Sum

calls = Counter()
"""How often each primitive has run, by its name."""


def weighted_sums(stencil, steps, slope, gap, u, work):
    sums = np.zeros((len(work), len(Sum)), work.dtype)
    sums[:, Sum.DUAL] = work.reshape(len(work), -1).sum(axis=1)
    blocks = zip(*map(stencil.split, (slope, gap, u)), stencil.balls(), steps, strict=True)
    for (block, slopes), (_, gaps), (_, fluxes), radius, step in blocks:
        slopes, gaps, fluxes = np.array(slopes), np.array(gaps), np.array(fluxes)
        cross = (gaps * fluxes).sum(axis=0)
        length = block.ball.dual.norm(np, tuple(fluxes + gaps))
        earned = (slopes * (fluxes + gaps)).sum(axis=0)
        radius = 1 if radius is None else radius
        bracket = np.where(radius < WALL / 2, length * radius - earned, length)
        for column, term in {
            Sum.CROSS: cross,
            Sum.GAP: block.gap_share * bracket / 2,
            Sum.SLACK: block.slack_share * (abs(cross) + (gaps**2).sum(axis=0)),
            Sum.SIZE: (fluxes**2).sum(axis=0),
        }.items():
            sums[:, column] += stencil.total(np, block, term * step)
    return sums


def matrices(graphs, laplacian, item, shape):
    """The sparse Laplacian and Jacobi's factors of one item, on the grid and on each graph."""
    cells = np.arange(np.prod(shape)).reshape(shape)
    heads = np.concatenate([np.roll(cells, -1, axis).ravel() for axis in range(len(shape))])
    levels = [(cells.size, np.tile(cells.ravel(), len(shape)), heads)]
    levels += [(graph.count, graph.tail, graph.head) for graph in graphs]
    first_node = first_edge = 0
    for count, tail, head in levels:
        nodes, edges = first_node + np.arange(count), first_edge + np.arange(len(tail))
        identity = scipy.sparse.eye_array(count, format="csr")
        incidence = identity[tail] - identity[head]
        conductance = scipy.sparse.diags_array(laplacian.conductance[item, edges])
        matrix = incidence.T @ conductance @ incidence
        if laplacian.ground is not None:
            matrix = matrix + scipy.sparse.diags_array(laplacian.ground[item, nodes])
        yield matrix, laplacian.damping[item, nodes]
        first_node, first_edge = first_node + count, first_edge + len(tail)


def cycle(graphs, levels, inverse, rhs, level=0):
    if level == len(graphs):
        return inverse @ rhs
    (matrix, damping), graph = levels[level], graphs[level]
    x = damping * rhs
    rest = np.bincount(graph.owner, rhs - matrix @ x, graph.count)
    rest[-1] = 0
    coarse = cycle(graphs, levels, inverse, rest, level + 1)
    if 0 < level < len(graphs) - 1:
        rest = rest - levels[level + 1][0] @ coarse
        coarse = coarse + cycle(graphs, levels, inverse, rest, level + 1)
    x = x + 1.6 * coarse[graph.owner]
    return x + damping * (rhs - matrix @ x)


class OwnWallsBackend(Backend):
    def __init__(self):
        super().__init__(np)

    def halve(self, moments, dtype):
        calls["halve"] += 1
        corners = [
            [x[:, i::2, j::2].astype(dtype) for i in (0, 1) for j in (0, 1)] for x in moments
        ]
        p, q, r, s = corners[0]
        hidden = [
            (r + s - p - q) / 4,
            (q + s - p - r) / 4,
            (q + r - p - s) / 4 * (len(moments) == 1),
            (abs(r - p) + abs(s - q) + abs(q + s - p - r)) / 4,
        ]
        for index, earlier in enumerate(corners[1:]):
            hidden[index] += sum(earlier) / 2
        return (p + q + r + s, *hidden)

    def weighted_sweep(self, stencil, steps):
        each = (slice(None), *[None] * len(stencil.shape))

        def sweep(z, potential, density, gain, rescale, relax, linearized, measure):
            calls["weighted_sweep"] += 1
            gradient, slope = stencil.gradient(np, potential), stencil.project(np, z)
            gap, u = (tuple(map(np.subtract, x, slope)) for x in (gradient, z))
            work = potential * density
            sums = weighted_sums(stencil, steps, slope, gap, u, work) if measure else None
            new = tuple(x + relax * step for x, step in zip(z, gap, strict=True))
            slope = stencil.project(np, new)
            factor = 1 if rescale is None else rescale[each]
            u = tuple(x * factor for x in map(np.subtract, new, slope))
            reflected = map(np.subtract, slope, u)
            if linearized:
                reflected = map(np.subtract, reflected, gradient)
            weighted = tuple(map(np.multiply, reflected, stencil.spread(steps)))
            rhs = gain[each] * density + stencil.adjoint(np, weighted)
            return tuple(map(np.add, slope, u)), rhs, sums

        return sweep

    def multigrid(self, graphs, like):
        def solve(laplacian, rhs, cycles):
            calls["multigrid"] += 1
            solution = np.zeros_like(rhs)
            for item, count in enumerate(cycles):
                levels = list(matrices(graphs, laplacian, item, rhs.shape[1:]))
                rest, direction, image, curvature = rhs[item].ravel(), 0, 0, 1
                for _ in range(count):
                    new = cycle(graphs, levels, laplacian.inverse[item], rest)
                    direction = new - direction * np.sum(new * image) / curvature
                    image = levels[0][0] @ direction
                    curvature = direction @ image
                    if curvature <= 0:
                        break
                    length = direction @ rest / curvature
                    solution[item] += length * direction.reshape(rhs.shape[1:])
                    rest = rest - length * image
            return solution

        return solve
