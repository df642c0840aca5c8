"""The compiled backend: NumPy arrays, with every primitive fused by Numba."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from beckmann.backend import Aggregates, Array, Field, Host, Stencil, takes_domains
from beckmann_backends.numba import _multigrid
from beckmann_backends.numba._level import level_for
from beckmann_backends.numba._passes import CompiledPasses
from beckmann_backends.numba._plane import Plane, is_plane
from beckmann_backends.numba._poisson import poisson_for
from beckmann_backends.numba._simplex import simplex
from beckmann_backends.numba._sweep import VolumeSweep, sweep_for


class NumbaBackend(CompiledPasses):
    """Serial kernels that release the GIL, on the package's own threads.

    Numba's threading layers are avoided: one is not safe under fork, the other not under threads.
    """

    temporaries = 1

    @takes_domains
    def poisson(self, stencil: Stencil, like: Array) -> Callable[[Array], Array]:
        solver = poisson_for(stencil, like.dtype)
        return (
            partial(solver.solve, threads=self.threads)
            if solver
            else super().poisson(stencil, like)
        )

    @takes_domains
    def sweep(self, stencil: Stencil, like: Array) -> Callable[..., tuple[Field, Array, Array]]:
        if is_plane(stencil):
            return Plane(stencil, like.dtype, self.threads).sweep
        return sweep_for(stencil, like.dtype, self.threads)

    def _simplex(self, masses: Host, costs: Host) -> tuple[Host, ...] | None:
        return simplex(masses, costs)

    def weighted_sweep(
        self, stencil: Stencil, steps: Field
    ) -> Callable[..., tuple[Field, Array, Array]]:
        arguments = stencil, steps[0].dtype, self.threads, stencil.spread(steps)
        if len(stencil.shape) == 1:
            return super().weighted_sweep(stencil, steps)
        return Plane(*arguments).sweep if is_plane(stencil) else VolumeSweep(*arguments)

    def multigrid(self, graphs: Sequence[Aggregates], like: Array) -> Callable[..., Array]:
        return partial(_multigrid.solve, graphs)

    def _level(self, stencil: Stencil, like: Array) -> Callable[..., Any] | None:
        # A subclass's own primitive must be called in every iteration.
        names = "poisson", "sweep", "stretch"
        if any(getattr(type(self), name) is not getattr(NumbaBackend, name) for name in names):
            return None
        return level_for(stencil, like.dtype)
