"""A step for each point of a stencil, and the two halves of an iteration with those steps W.

A step follows the flux at its own point, and is zero at a wall, so nothing leaks. The potential
then needs the inverse of K* W K. That operator is at most the Laplacian L that has each corner's
step shared among its edges, and L takes its place, as a proximal term.
"""

from functools import reduce
from operator import add, mul
from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import (
    Array,
    DeviceBackend,
    Field,
    Host,
    clip,
    constant,
    cut,
    grid_axes,
    pad_zeros,
    per_item,
)
from beckmann._grid.domain.multigrid import Laplacian, laplacian
from beckmann._grid.domain.stencil import DomainStencil, by_row
from beckmann._grid.domain.terrain import Terrain
from beckmann._grid.stencil import WALL, Stencil

# These were tuned for the fewest iterations on series 0 of `benchmarks/domains.py`.
STEP_PER_FLUX = 5.0
"""A step is this multiple of its point's flux over its cost."""
FLOOR = 0.1
"""This share of the mean flux is added to each point's."""
PRICED_FLOOR = 0.01
"""With a price, much ground has no flux, and this share is added to the flux that moves."""
LEAST_KEPT = 0.25
"""A step keeps this share of the one before, so that a route that is empty can fill again."""


class Steps(NamedTuple):
    """The step sizes of a batch, with the Laplacian that they weigh."""

    blocks: Field
    """The step of each point, with an array of shape (batch, *points) for each block."""
    laplacian: Laplacian
    peak: Array
    """The most work that the flux does at any one corner, with shape (batch,)."""


class LocalSteps:
    """Fits steps to a flux and repairs a flux with them, on one terrain and one device.

    `like` has the dtype of the iteration.
    """

    def __init__(
        self, terrain: Terrain, stencil: Stencil, place: DeviceBackend, like: Array
    ) -> None:
        assert isinstance(stencil, DomainStencil)
        self.terrain, self.stencil, self.place, self.like = terrain, stencil, place, like
        self.xp = place.backend.xp

    def _ease(self) -> Field:
        """One over the cost at each point of each block, and zero at a wall."""
        xp, eases = self.xp, []
        for block, radius in zip(self.stencil.blocks, self.stencil.radii or (), strict=True):
            # Along a pole the radius is near zero, but the cost is not.
            least = 0.0 if block.components[0].axis is None else self.terrain.least_cost
            eases.append(xp.astype(radius < WALL / 2, radius.dtype) / clip(xp, radius, least, None))
        return tuple(eases)

    def fitted(self, flux: Field, *, floor: Host | None = None, old: Steps | None = None) -> Steps:
        """The steps that suit a flux.

        `floor` scales the least step of each item, and `old` holds the steps so far.
        """
        xp, stencil, like = self.xp, self.stencil, self.like
        eases = self.terrain.kept(("ease", stencil, self.place.key, str(like.dtype)), self._ease)
        sizes = [block.ball.dual.norm(xp, vector) for block, vector in stencil.split(flux)]
        costs, peak = [], 0.0
        for block, size, radius in zip(stencil.blocks, sizes, stencil.balls(), strict=True):
            costs.append(stencil.total(xp, block, work := size * radius))
            peak = xp.max(work, axis=grid_axes(work)) if block.on_corners else peak
        count = len(costs) - len(stencil.balance.prices)
        moving = clip(xp, reduce(add, costs[:count]), stencil.least, None)
        floors = [moving * (PRICED_FLOOR if stencil.price else FLOOR)] * count
        floors += [(moving + x) * (FLOOR / stencil.blocks[-1].weight) for x in costs[count:]]
        scale, by_block = 1.0 if floor is None else constant(xp, floor, like), []
        for k, (size, ease) in enumerate(zip(sizes, eases, strict=True)):
            least = per_item(xp, floors[k] * scale / self.terrain.open_count, like)
            step = least * ease
            step += size
            step *= ease
            step *= STEP_PER_FLUX
            by_block.append(xp.maximum(step, old.blocks[k] * LEAST_KEPT) if old else step)
        del sizes, size, work
        blocks = tuple(by_block)
        return Steps(blocks=blocks, laplacian=self._laplacian(blocks), peak=peak + 0 * moving)

    def _laplacian(self, steps: Field) -> Laplacian:
        """The Laplacian L for the steps of each block."""
        xp, stencil = self.xp, self.stencil
        # An edge's conductance is the flux that a rise of one across it drives.
        flows = []
        for step, (block, part) in zip(stencil.spread(steps), stencil.parts, strict=True):
            rows = stencil.row_weights(block), *[stencil.row_factors(part)] * 2
            flows.append(by_row(xp, step if part.length == 1 else step / part.length, *rows))
        by_axis = {k: x for k, (_, x) in Stencil.crossings(stencil, xp, tuple(flows)).items()}
        del flows
        conductances = tuple(
            cut(by_axis[k], k + 1, 1, None)
            if wraps
            else pad_zeros(xp, cut(by_axis[k], k + 1, 1, -1), k + 1, 0, 1)
            for k, wraps in enumerate(stencil.periodic)
        )
        return laplacian(self.place, self.terrain.aggregates, conductances, by_axis.get(None))

    def _driven(self, steps: Steps, density: Array, *, cycles: int) -> Field:
        """The flux W K L^-1 density, with so many multigrid cycles for the inverse."""
        solve = self.place.backend.multigrid(self.terrain.aggregates, self.like)
        pressure = solve(steps.laplacian, density, np.full(density.shape[0], cycles))
        gradient = self.stencil.gradient(self.xp, pressure)
        return tuple(map(mul, self.stencil.spread(steps.blocks), gradient))

    def current(self, density: Array, *, cycles: int) -> Field:
        """An estimate of the flux that would carry `density` if it were electric charge."""
        none = density[(slice(None), *[slice(0, 1)] * len(self.stencil.shape))] * 0
        steps = self.fitted((none,) * len(self.stencil.parts))
        return self._driven(steps, density, cycles=cycles)

    def carrying(self, flux: Field, density: Array, *, rounds: int, cycles: int) -> Field:
        """A flux near `flux` that nearly has K* flux = density."""
        xp, stencil, steps = self.xp, self.stencil, self.fitted(flux)
        for _ in range(rounds):
            more = self._driven(steps, density - stencil.adjoint(xp, flux), cycles=cycles)
            flux = tuple(map(add, flux, more))
        return flux
