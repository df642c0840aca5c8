"""One level of the hierarchy, with the backend's primitives for it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from beckmann._base.arrays import Array, Field, clip, indices
from beckmann._grid.domain.stencil import DomainStencil
from beckmann._grid.domain.terrain import Terrain
from beckmann._grid.geometry import Geometry
from beckmann._grid.stencil import Op, Stencil
from beckmann._grid.transfer import interpolation, restriction
from beckmann.backend._interface import Backend, primitive_for
from beckmann.backend._registry import Place

JUMP = 1.5
"""In widths of a coarse cell: interpolating a potential by more than this has crossed a wall."""


class Swept(NamedTuple):
    """What a sweep gives."""

    z: Field
    rhs: Array
    sums: Array | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Stage:
    """A level in one precision at one place."""

    backend: Backend
    stencil: Stencil
    like: Array
    """An array with the dtype and device of the iteration."""
    nodes: bool = False
    """Whether odd axes are node-nested in the next coarser level."""
    depth: int = 0
    """How many levels are finer."""
    terrain: Terrain | None = None
    is_warm: bool = False
    """Whether it starts from a guess, which may be right already."""

    @cached_property
    def place(self) -> Place:
        """Where it runs."""
        return Place(self.backend, self.like.device)

    def _primitive(self, name: str) -> Callable[..., Any]:
        return primitive_for(self.backend, name, self.stencil)

    @cached_property
    def poisson(self) -> Callable[[Array], Array]:
        """The inverse of K* K."""
        return self._primitive("poisson")(self.stencil, self.like)

    @cached_property
    def _sweep(self) -> Callable[..., tuple[Field, Array, Array]]:
        return self._primitive("sweep")(self.stencil, self.like)

    def sweep(
        self,
        *,
        z: Field,
        potential: Array,
        density: Array,
        gain: Array,
        rescale: Array | None = None,
        relax: float,
        linearized: bool,
        measure: bool = False,
    ) -> Swept:
        """The pointwise pass of `Backend.sweep`. A plug-in takes its arguments by position."""
        return Swept(*self._sweep(z, potential, density, gain, rescale, relax, linearized, measure))

    @cached_property
    def stretch(self) -> Callable[..., tuple[Field, Array, Array, Array]]:
        """The function of `Backend.stretch`."""
        return self._primitive("stretch")(self.stencil, self.like)

    def zeros(self, size: int) -> Field:
        """A field of zeros for a batch."""
        xp, like = self.backend.xp, self.like
        return tuple(
            xp.zeros((size, *part.shape(self.stencil.shape)), dtype=like.dtype, device=like.device)
            for _, part in self.stencil.parts
        )

    def restrict(self, coarse: "Stage", density: Array) -> Array:
        """Carry mass down from this level. Beside a wall, it stays on its own side."""
        if self.terrain is not None and self.terrain.walls is not None:
            place, owner = Place(self.backend, density.device), self.terrain.layer(coarse.depth)[1]
            rows = place.download(density).reshape(density.shape[0], -1)
            sums = np.array([np.bincount(owner, row, coarse.stencil.cells) for row in rows])
            return place.send(sums.reshape(-1, *coarse.stencil.shape), density.dtype)
        taps = restriction(self.stencil.shape, coarse.stencil.shape, self.nodes)
        return self._primitive("resample")(density, taps)

    def interpolate(self, coarse: "Stage", x: Array, ops: tuple[Op, ...] | None = None) -> Array:
        """Carry a potential, or one component of a field, up to this level."""
        fine, periodic = self.stencil.shape, self.terrain.periodic if self.terrain else ()
        ops = ops or (Op.SAME,) * len(fine)
        return self._primitive("resample")(
            x, interpolation(fine, coarse.stencil.shape, self.nodes, ops, periodic)
        )

    def interpolate_field(self, coarse: "Stage", field: Field) -> Field:
        """Carry a field up to this level."""
        pairs = zip(field, self.stencil.parts, strict=True)
        return tuple(self.interpolate(coarse, x, part.ops) for x, (_, part) in pairs)

    def interpolate_state(self, coarse: "Stage", z: Field, potential: Array) -> Field:
        """Carry up a field that is a slope plus a flux, with the potential that belongs to it."""
        stencil, terrain, xp = self.stencil, self.terrain, self.backend.xp
        if terrain is None or terrain.is_uniform or not isinstance(stencil, DomainStencil):
            return self.interpolate_field(coarse, z)
        # The slope jumps with the radii, so it is taken anew from the potential, which does not,
        # except at a wall. There each cell keeps to the coarse cell on its own side.
        smooth = self.interpolate(coarse, potential)
        if terrain.walls is not None:
            owner = indices(xp, terrain.layer(coarse.depth)[1], potential)
            own = xp.take(xp.reshape(potential, (potential.shape[0], -1)), owner, axis=1)
            own = xp.reshape(own, smooth.shape)
            reach = JUMP * max(stencil.spacing) * terrain.extremes[1]
            smooth = own + clip(xp, smooth - own, -reach, reach)
        flux = stencil.without_walls(
            xp, self.interpolate_field(coarse, coarse.stencil.shrink(xp, z))
        )
        slope = stencil.project(xp, stencil.gradient(xp, smooth))
        return tuple(q + u for q, u in zip(slope, flux, strict=True))


def stages_for(
    geometry: Geometry, place: Place, dtype: Any, *, levels: int | None, is_warm: bool = False
) -> list[Stage]:
    """The levels of a solve, finest first."""
    terrain, ndim = geometry.terrain, len(geometry.shape) + 1
    like = place.backend.xp.zeros((1,) * ndim, dtype=dtype, device=place.device)

    def with_radii(stencil: Stencil, depth: int) -> Stencil:
        if terrain is None or not isinstance(stencil, DomainStencil):
            return stencil

        def make() -> Stencil:
            radii = terrain.radii(stencil, depth)
            return stencil.with_radii(radii and tuple(place.send(x, dtype) for x in radii))

        return terrain.kept(("radii", stencil, place.key, str(dtype)), make)

    return [
        Stage(
            backend=place.backend,
            stencil=with_radii(stencil, depth),
            like=like,
            nodes=geometry.nodes,
            depth=depth,
            terrain=terrain,
            is_warm=is_warm,
        )
        for depth, stencil in enumerate(geometry.stencils(levels))
    ]
