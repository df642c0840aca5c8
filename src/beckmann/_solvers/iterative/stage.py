"""One level of the multilevel hierarchy, bound to a backend's primitives for it."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Field
from beckmann._base.batches import tree_map
from beckmann._base.machine import reused_buffers
from beckmann._grid.geometry import Geometry
from beckmann._grid.stencil import Op, Stencil
from beckmann._grid.transfer import interpolation, restriction
from beckmann._problem.options import Options
from beckmann.backend._interface import Backend, primitive_for
from beckmann.backend._registry import Place, place_of_level


@dataclass(frozen=True, eq=False, kw_only=True)
class Stage:
    """One level of the hierarchy, in one precision on one device."""

    backend: Backend
    stencil: Stencil
    like: Array
    """An array with the dtype and device of the iteration."""
    geometry: Geometry
    depth: int = 0
    """How many levels are finer."""
    is_warm: bool = False
    """Whether the level starts from a guess, which may be right already."""

    @cached_property
    def place(self) -> Place:
        """The backend and the device that the level runs on."""
        return Place(self.backend, self.like.device)

    def _primitive(self, name: str) -> Callable[..., Any]:
        return primitive_for(self.backend, name, self.stencil)

    @cached_property
    def poisson(self) -> Callable[[Array], Array]:
        """The solver of K* K x = rhs, for arrays of shape (items, *grid)."""
        return self._primitive("poisson")(self.stencil, self.like)

    @cached_property
    def _sweep(self) -> Callable[..., tuple[Field, Array, Array]]:
        return self._primitive("sweep")(self.stencil, self.like)

    def sweep(
        self,
        z: Field,
        potential: Array,
        density: Array,
        *,
        gain: Array,
        rescale: Array | None = None,
        relax: float,
        linearized: bool,
        measure: bool = False,
    ) -> tuple[Field, Array, Array]:
        """Run `Backend.sweep`, which gives the new z, the next right-hand side and the sums."""
        return self._sweep(z, potential, density, gain, rescale, relax, linearized, measure)

    @cached_property
    def stretch(self) -> Callable[..., tuple[Field, Array, Array, Array]]:
        """The function of `Backend.stretch`, which runs all the iterations between two checks."""
        return self._primitive("stretch")(self.stencil, self.like)

    def scratch(self, size: int) -> AbstractContextManager[None]:
        """A context in which the iterations of a batch reuse their temporary arrays."""
        backend, values = self.backend, size * self.stencil.cells * len(self.stencil.parts)
        size = values * (3 * backend.temporaries - 1) * backend.xp.finfo(self.like.dtype).bits // 8
        return reused_buffers(size if backend.on_host(self.place.device) else 0)

    def received(self, x: Array, source: Place) -> Array:
        """An array from another place, brought here. On the host, kernels may then write to it."""
        if source.backend is self.backend:
            return x
        return np.require(self.place.receive(x, source), requirements=["C", "W"])

    def uploaded(self, state: Any) -> Any:
        """A state from the host, with its grids sent to this level's device in one piece."""
        xp, ndim, grids = self.backend.xp, self.like.ndim, list[Array]()
        tree_map(lambda x: grids.append(x) if x.ndim == ndim else None, state)
        dtype = np.float32 if self.like.dtype == xp.float32 else np.float64
        packed = np.concatenate([x.ravel() for x in grids], dtype=dtype)
        sent = self.backend.from_numpy(packed, self.like.device)
        ends = zip(grids, accumulate(x.size for x in grids), strict=True)
        parts = (xp.reshape(sent[end - x.size : end], x.shape) for x, end in ends)
        return tree_map(lambda x: next(parts) if x.ndim == ndim else x, state)

    def zeros(self, size: int) -> Field:
        """A field of zeros for a batch of `size` items."""
        xp, like = self.backend.xp, self.like
        return tuple(
            xp.zeros((size, *part.shape(self.stencil.shape)), dtype=like.dtype, device=like.device)
            for _, part in self.stencil.parts
        )

    def restrict(self, coarse: "Stage", density: Array) -> Array:
        """Carry mass down from this level, by the overlap of the cells."""
        taps = restriction(self.stencil.shape, coarse.stencil.shape, self.geometry.nodes)
        return self._primitive("resample")(density, taps)

    def interpolate(self, coarse: "Stage", x: Array, ops: tuple[Op, ...] | None = None) -> Array:
        """Carry a potential, or one component of a field, up to this level."""
        fine, geometry = self.stencil.shape, self.geometry
        ops = ops or (Op.SAME,) * len(fine)
        taps = interpolation(fine, coarse.stencil.shape, geometry.nodes, ops, geometry.periodic)
        return self._primitive("resample")(x, taps)

    def interpolate_field(self, coarse: "Stage", field: Field) -> Field:
        """Carry a field up to this level."""
        pairs = zip(field, self.stencil.parts, strict=True)
        return tuple(self.interpolate(coarse, x, part.ops) for x, (_, part) in pairs)


def stages_for(
    geometry: Geometry, place: Place, dtype: Any, *, levels: int | None, is_warm: bool = False
) -> list[Stage]:
    """At most `levels` levels of a geometry, finest first, all at one place."""
    like = place.backend.xp.zeros(
        (1,) * (len(geometry.shape) + 1), dtype=dtype, device=place.device
    )
    return [
        Stage(
            backend=place.backend,
            stencil=geometry.placed(stencil, place=place, dtype=dtype),
            like=like,
            geometry=geometry,
            depth=depth,
            is_warm=is_warm,
        )
        for depth, stencil in enumerate(geometry.stencils(levels))
    ]


def hierarchy_for(
    geometry: Geometry,
    place: Place,
    dtype: Any,
    *,
    options: Options,
    size: int,
    is_warm: bool = False,
    keeps_fields: bool = True,
) -> list[Stage]:
    """The levels on which a batch of `size` items is solved, finest first.

    Levels that are too small to fill the device run on the host. The finest stays all the same if
    the solution `keeps_fields`, which must lie at `place`. A warm start has that level alone.
    """
    levels = 1 if is_warm else options.levels
    stages = stages_for(geometry, place, dtype, levels=levels, is_warm=is_warm)
    places = [place_of_level(place, options.backend, cells=size * x.stencil.cells) for x in stages]
    count = max(sum(each is place for each in places), keeps_fields)
    if count < len(stages):
        dtype = np.float32 if dtype == place.backend.xp.float32 else np.float64
        stages[count:] = stages_for(geometry, places[-1], dtype, levels=levels)[count:]
    return stages
