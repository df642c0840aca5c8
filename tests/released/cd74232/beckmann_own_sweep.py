"""A plug-in that knows only what the docs and docstrings of commit cd74232 say."""

from collections import Counter

import numpy as np

from beckmann.backend import PINNING, WALL, Backend, DomainStencil, Sum, takes_domains

calls = Counter()
"""By the primitive's name, and whether it was on a domain."""


def sums_of(stencil, gap, u, work):
    sums = np.zeros((len(work), len(Sum)), work.dtype)
    sums[:, Sum.DUAL] = work.reshape(len(work), -1).sum(axis=1)
    blocks = zip(stencil.split(gap), stencil.split(u), stencil.balls(), strict=True)
    for (block, gaps), (_, fluxes), radius in blocks:
        gaps, fluxes = np.array(gaps), np.array(fluxes)
        cross, length, flow = (x.sum(axis=0) for x in (gaps * fluxes, abs(gaps), abs(fluxes)))
        if radius is not None:
            radius = np.where(radius < WALL / 2, radius, 1)
            length, flow = length * radius, flow / radius
        for column, term in {
            Sum.CROSS: cross,
            Sum.GAP: block.gap_share * length / (1 + PINNING * flow),
            Sum.SLACK: block.slack_share * (abs(cross) + (gaps**2).sum(axis=0)),
            Sum.SIZE: (fluxes**2).sum(axis=0),
        }.items():
            sums[:, column] += stencil.total(np, block, term)
    return sums


def minus(x, y):
    return tuple(p - q for p, q in zip(x, y, strict=True))


class OwnSweepBackend(Backend):
    def __init__(self):
        super().__init__(np)

    @takes_domains
    def sweep(self, stencil, like):
        each = (slice(None), *[None] * len(stencil.shape))

        def sweep(z, potential, density, gain, rescale, relax, linearized, measure):
            calls["sweep", isinstance(stencil, DomainStencil)] += 1
            gradient, slope = stencil.gradient(np, potential), stencil.project(np, z)
            gap = minus(gradient, slope)
            sums = sums_of(stencil, gap, minus(z, slope), potential * density) if measure else None
            new = tuple(x + relax * step for x, step in zip(z, gap, strict=True))
            slope = stencil.project(np, new)
            u = tuple(x if rescale is None else x * rescale[each] for x in minus(new, slope))
            reflected = minus(minus(slope, u), gradient) if linearized else minus(slope, u)
            rhs = gain[each] * density + stencil.adjoint(np, reflected)
            return tuple(map(np.add, slope, u)), rhs, sums

        return sweep

    @takes_domains
    def stretch(self, stencil, like):
        solve, sweep = self.poisson(stencil, like), self.sweep(stencil, like)

        def stretch(z, rhs, density, gain, rescale, relaxations):
            calls["stretch", isinstance(stencil, DomainStencil)] += 1
            for count, relax in enumerate(relaxations, 1):
                potential, last = solve(rhs), count == len(relaxations)
                z, rhs, sums = sweep(z, potential, density, gain, rescale, relax, False, last)
                rescale = None
            return z, potential, rhs, sums

        return stretch
