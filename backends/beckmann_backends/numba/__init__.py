"""The compiled backend: NumPy arrays, with every primitive fused by Numba."""

from collections.abc import Callable
from functools import partial

from beckmann.backend import Array, Field, Stencil, takes_domains
from beckmann_backends.numba._passes import CompiledPasses
from beckmann_backends.numba._plane import Plane, is_plane
from beckmann_backends.numba._poisson import Poisson, poisson_for
from beckmann_backends.numba._sweep import sweep_for
from beckmann_backends.numpy import THREADED_CELLS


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

    @takes_domains
    def stretch(
        self, stencil: Stencil, like: Array
    ) -> Callable[..., tuple[Field, Array, Array, Array]]:
        own = type(self).poisson is NumbaBackend.poisson and type(self).sweep is NumbaBackend.sweep
        if own and stencil.cells < THREADED_CELLS and is_plane(stencil):
            solver = poisson_for(stencil, like.dtype)
            if type(solver) is Poisson:
                return Plane(stencil, like.dtype, 1).stretch_with(solver)
        return super().stretch(stencil, like)
