"""Warm starts: from the user's earlier solution, or from where the coarse levels left an item."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._base.batches import gather, pick, take, tree_map
from beckmann._engine.result import Result
from beckmann._grid.geometry import Geometry
from beckmann._grid.transfer import interpolation
from beckmann._problem.inputs import Layout
from beckmann._problem.progress import Level
from beckmann._solvers.iterative.douglas_rachford import Splitting
from beckmann._solvers.iterative.iterated import Iterated
from beckmann._solvers.iterative.multilevel import Start
from beckmann._solvers.iterative.scheme import Iterate, Scheme
from beckmann._solvers.iterative.stage import Stage
from beckmann.backend._interface import primitive_for
from beckmann.backend._registry import Place

LEAST_REFINEMENT, MOST_WIDENING = 1.5, 1.1
"""After the coarse levels, the next level has at least the first factor more cells in the same
room, and its cells are at most the second factor wider along any axis."""


def _received(stage: Stage, tree: Any, source: Place) -> Any:
    """Arrays from elsewhere, on the device and in the precision of a level."""
    astype, dtype = stage.backend.xp.astype, stage.like.dtype
    return tree_map(lambda x: astype(stage.place.receive(x, source), dtype, copy=False), tree)


@dataclass(frozen=True)
class FromGuess(Start):
    """A start on the finest level, from the last iterate of an earlier solution."""

    guess: Iterate
    place: Place
    """Where the guess lies."""
    levels: tuple[Level, ...] = ()
    is_warm = True

    def state(
        self, scheme: Scheme[Any], stage: Stage, density: Array, *, items: Host, mass: Host
    ) -> Any:
        z, potential, step = pick(self.place.backend.xp, self.guess, items)
        z, potential = _received(stage, (z, potential), self.place)
        return scheme.start(stage, density, Iterate(z=z, potential=potential, step=step), mass)


@dataclass(frozen=True, kw_only=True)
class FromCoarseLevel(Start):
    """A start from the last coarse level of some items whose distance no coarse level settled."""

    items: Host
    """Their places in the request's batch."""
    stage: Stage
    last: Splitting
    """Their last state on that level."""
    mass: Host
    """The l1 norm that their density was scaled from there, in the user's unit of mass."""
    levels: tuple[Level, ...] = ()

    def select(self, chosen: Host) -> "FromCoarseLevel":
        """The start of some of these items, given by their rows here."""
        items, last, mass = pick(self.stage.backend.xp, (self.items, self.last, self.mass), chosen)
        return replace(self, items=items, last=last, mass=mass)

    def _ratios(self, stage: Stage) -> tuple[float, ...]:
        """The widths of a level's cells along each axis, over those of the coarse level's."""
        unit = stage.geometry.unit / self.stage.geometry.unit
        pairs = zip(stage.stencil.spacing, self.stage.stencil.spacing, strict=True)
        return tuple(unit * new / old for new, old in pairs)

    def depth(self, stages: Sequence[Stage]) -> int:
        for stage in reversed(stages):
            ratios = self._ratios(stage)
            if max(ratios) < MOST_WIDENING and LEAST_REFINEMENT * math.prod(ratios) <= 1:
                return stage.depth
        return 0

    def state(
        self, scheme: Scheme[Any], stage: Stage, density: Array, *, items: Host, mass: Host
    ) -> Any:
        # The two grids share a corner, but the coarse one may be padded.
        coarse, last = self.stage, pick(self.stage.backend.xp, self.last, items)
        ratios, periodic = self._ratios(stage), stage.geometry.periodic
        grids = stage.stencil.shape, coarse.stencil.shape
        resample = primitive_for(stage.backend, "resample", stage.stencil)
        parts = zip(_received(stage, last.z, coarse.place), stage.stencil.parts, strict=True)
        z = tuple(
            resample(x, interpolation(*grids, False, part.ops, periodic, ratios=ratios))
            for x, (_, part) in parts
        )
        # A flux is work per cell, so its scale follows the cells' volume and the unit of length.
        volume = math.prod(ratios) * coarse.geometry.unit / stage.geometry.unit
        scale = self.mass[items] / mass * volume
        last = last._replace(z=z, step=last.step * scale, flux_scale=last.flux_scale * scale)
        return scheme.refine(stage, density, stage, last)


def starts_for(
    items: Host, geometry: Geometry, *, unsettled: Sequence[FromCoarseLevel], init: Result | None
) -> Iterator[tuple[Host, Start]]:
    """Split some items into sets that start alike, and give each set with its start."""
    for start in unsettled:
        if len(chosen := np.flatnonzero(np.isin(start.items, items))):
            yield start.items[chosen], start.select(chosen)
            items = np.setdiff1d(items, start.items, assume_unique=True)
    if len(items):
        yield items, Start() if init is None else _from_result(init, items, geometry)


def check_init(init: Result, layout: Layout) -> None:
    """Refuse an `init` that is no solution on a grid of this shape."""
    old = init.fields.layout
    if old.grid != layout.grid or (old.size > 1 and old.batch != layout.batch):
        raise ValueError(
            f"init was solved for shape {old.batch + old.grid}, but a and b have "
            f"{layout.batch + layout.grid}; pass a solution of the same shape, or leave init out"
        )


def _from_result(init: Result, items: Host, geometry: Geometry) -> Start:
    """A start from the last iterates of `init`, or from zero unless all of them fit `geometry`."""
    items = items % init.layout.size  # A single solution starts every item of a batch.
    xp, finals = init.place.backend.xp, []
    for part in init.parts:
        if len(wanted := np.flatnonzero(np.isin(items, part.items))):
            old = part.outcome
            if not isinstance(old, Iterated) or _form(old.problem.geometry) != _form(geometry):
                return Start()
            places = part.items.searchsorted(items[wanted])
            is_whole = np.array_equal(places, np.arange(len(part.items)))
            finals.append((wanted, old.final if is_whole else take(xp, old.final, places)))
    return FromGuess(guess=gather(xp, finals), place=init.place)


def _form(geometry: Geometry) -> list[object]:
    """What two geometries must share for an iterate of one to be an iterate of the other."""
    parts = [(block.ball, part.ops) for block, part in geometry.stencil.parts]
    walls = geometry.walls
    return [*parts, type(geometry), geometry.periodic, walls is None or walls.tobytes()]
