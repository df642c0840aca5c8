"""Going on to the finest grid from where the coarse levels left a pair."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from beckmann._base.arrays import Array, Host
from beckmann._base.batches import rows, tree_map
from beckmann._grid.transfer import interpolation
from beckmann._problem.progress import Level
from beckmann._solvers.iterative.douglas_rachford import DouglasRachford, Splitting
from beckmann._solvers.iterative.stage import Stage
from beckmann.backend._interface import primitive_for

FINER, WIDER = 1.5, 1.1
"""The next level has this many times the cells in the same room, and none over so much wider."""


class Unsettled(NamedTuple):
    """Some pairs that no coarse level ended, on the last level that they ran."""

    items: Host
    stage: Stage
    state: Splitting
    norm: Host
    """What the density was scaled from, in the user's unit of mass."""
    levels: tuple[Level, ...]

    def select(self, chosen: Host) -> "Unsettled":
        """Some of them, by their places here."""
        xp = self.stage.backend.xp
        items, state, norm = tree_map(
            lambda x: rows(xp, x, chosen), (self.items, self.state, self.norm)
        )
        return self._replace(items=items, state=state, norm=norm)

    def _ratios(self, stage: Stage) -> tuple[float, ...]:
        """The widths of a level's cells, in those of the last one's."""
        unit = stage.geometry.unit / self.stage.geometry.unit
        pairs = zip(stage.stencil.spacing, self.stage.stencil.spacing, strict=True)
        return tuple(unit * new / old for new, old in pairs)

    def depth(self, stages: Sequence[Stage]) -> int:
        """That of the level to go on with."""
        for stage in reversed(stages):
            ratios = self._ratios(stage)
            if max(ratios) < WIDER and FINER * math.prod(ratios) <= 1:
                return stage.depth
        return 0

    def start(self, stage: Stage, density: Array, state: Splitting, *, ratio: Host) -> Splitting:
        """The first state there, for a density whose norm is the old one over `ratio`.

        The two grids share a corner, but the old one may be padded.
        """
        old, ratios, backend = self.stage, self._ratios(stage), stage.backend
        grids, periodic = (stage.stencil.shape, old.stencil.shape), stage.geometry.periodic
        resample = primitive_for(backend, "resample", stage.stencil)
        z = tuple(
            resample(
                backend.xp.astype(stage.place.receive(x, old.place), density.dtype, copy=False),
                interpolation(*grids, False, part.ops, periodic, ratios=ratios),
            )
            for x, (_, part) in zip(state.z, stage.stencil.parts, strict=True)
        )
        # A flux is work per cell.
        scale = ratio * math.prod(ratios) * old.geometry.unit / stage.geometry.unit
        state = state._replace(z=z, step=state.step * scale, flux_scale=state.flux_scale * scale)
        return DouglasRachford().refine(stage, density, stage, state)
