"""A step for each point of a stencil, and the two halves of an iteration with those steps W.

A step follows the flux at its own point, and is zero at a wall, so nothing leaks. The potential
then needs the inverse of K* W K. That operator is at most the Laplacian L that has each corner's
step shared among its edges, and L takes its place, as a proximal term.
"""

from operator import add, mul
from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import (
    Array,
    Courier,
    Field,
    Host,
    clip,
    constant,
    cut,
    pad_zeros,
    per_item,
)
from beckmann._grid.domain.multigrid import Laplacian, laplacian
from beckmann._grid.domain.stencil import WALL, DomainStencil, by_row
from beckmann._grid.domain.terrain import Terrain
from beckmann._grid.stencil import Stencil

# These were tuned for the fewest iterations on series 0 of `benchmarks/domains.py`.
STEP_PER_FLUX = 5.0
"""A step, as a multiple of its point's flux over its cost."""
FLOOR, MASS_FLOOR = 0.1, 0.2
"""The share of the mean flux that is added to each point's, and to the mass that it pays for."""
LEAST_KEPT = 0.25
"""Of the step before: a route that is empty for a moment must be able to fill again."""


class Steps(NamedTuple):
    """Those of a batch."""

    blocks: Field
    """For each block, one per point."""
    laplacian: Laplacian


class LocalSteps:
    """The operations on one terrain, in one precision at one place."""

    def __init__(self, terrain: Terrain, stencil: Stencil, place: Courier, like: Array) -> None:
        assert isinstance(stencil, DomainStencil)
        self.terrain, self.stencil, self.place, self.like = terrain, stencil, place, like
        self.xp = place.backend.xp

    def _ease(self) -> Field:
        """For each block, one over the cost at each point, and zero at a wall."""
        xp, found = self.xp, []
        for block, radius in zip(self.stencil.blocks, self.stencil.radii or (), strict=True):
            # Along a pole the radius is near zero, but the cost is not.
            least = 0.0 if block.components[0].axis is None else self.terrain.least_cost
            found.append(xp.astype(radius < WALL / 2, radius.dtype) / clip(xp, radius, least, None))
        return tuple(found)

    def fitted(self, flux: Field, *, work: Host, old: Steps | None = None) -> Steps:
        """The steps that suit a flux. Their floor is that of one which costs `work`."""
        xp, stencil, like, found = self.xp, self.stencil, self.like, []
        mean = per_item(xp, constant(xp, work / self.terrain.open_count, like), like)
        eases = self.terrain.kept(("ease", stencil, self.place.key, str(like.dtype)), self._ease)
        for k, (block, own) in enumerate(stencil.split(flux)):
            floor = MASS_FLOOR / block.weight if block.components[0].axis is None else FLOOR
            step = (block.ball.dual.norm(xp, own) + mean * floor * eases[k]) * eases[k]
            step = step * STEP_PER_FLUX
            found.append(xp.maximum(step, old.blocks[k] * LEAST_KEPT) if old else step)
        return Steps(blocks=tuple(found), laplacian=self._laplacian(tuple(found)))

    def _laplacian(self, steps: Field) -> Laplacian:
        xp, stencil = self.xp, self.stencil
        slopes = (
            by_row(xp, step, stencil.row_factors(part)) * (1 / part.length)
            for step, (_, part) in zip(stencil.spread(steps), stencil.parts, strict=True)
        )
        by_axis = {k: x for k, (_, x) in stencil.crossings(xp, tuple(slopes)).items()}
        conductances = tuple(
            cut(by_axis[k], k + 1, 1, None)
            if wraps
            else pad_zeros(xp, cut(by_axis[k], k + 1, 1, -1), k + 1, 0, 1)
            for k, wraps in enumerate(stencil.periodic)
        )
        return laplacian(self.place, self.terrain.aggregates, conductances, by_axis.get(None))

    def _driven(self, steps: Steps, density: Array, *, cycles: int) -> Field:
        """W K L^-1 density."""
        solve = self.place.backend.multigrid(self.terrain.aggregates, self.like)
        pressure = solve(steps.laplacian, density, np.full(density.shape[0], cycles))
        gradient = self.stencil.gradient(self.xp, pressure)
        return tuple(map(mul, self.stencil.spread(steps.blocks), gradient))

    def current(self, density: Array, *, cycles: int) -> Field:
        """About the flux that would carry `density` if it were electric charge."""
        none = density[(slice(None), *[slice(0, 1)] * len(self.stencil.shape))] * 0
        steps = self.fitted((none,) * len(self.stencil.parts), work=np.ones(density.shape[0]))
        return self._driven(steps, density, cycles=cycles)

    def carrying(self, flux: Field, density: Array, *, rounds: int, cycles: int) -> Field:
        """A flux near this one that nearly has K* flux = density."""
        xp, stencil = self.xp, self.stencil
        work = self.place.backend.fetch(stencil.cost(xp, flux))
        steps = self.fitted(flux, work=np.maximum(work, stencil.least))
        for _ in range(rounds):
            more = self._driven(steps, density - stencil.adjoint(xp, flux), cycles=cycles)
            flux = tuple(map(add, flux, more))
        return flux
