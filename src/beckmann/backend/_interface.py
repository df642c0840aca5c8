"""The base class of backends, with the contract of each primitive."""

import contextlib
import copy
import importlib
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from beckmann._base import machine
from beckmann._base.arrays import Array, Field, Host, Namespace, device_of
from beckmann._base.errors import BackendError
from beckmann._base.public import public
from beckmann._base.tables import kept
from beckmann._grid import envelope, haar, input_passes, poisson, sweep, transfer
from beckmann._grid.domain import multigrid
from beckmann._grid.domain.aggregates import Aggregates
from beckmann._grid.domain.stencil import DomainStencil
from beckmann._grid.envelope import Move
from beckmann._grid.packed_stretch import packed_stretch
from beckmann._grid.stencil import Stencil
from beckmann._grid.transfer import Taps
from beckmann.backend._derivative import Derivative

F = TypeVar("F", bound=Callable[..., Any])

PACKED_CELLS = 2**12
"""On a larger grid the host loses more by packing, to its cache, than it saves in calls."""


@cache
def _namespace_info(xp: Namespace) -> Any:
    """One for each library: some keep every such object for ever, in the cache of its methods."""
    return xp.__array_namespace_info__()


def takes_domains(primitive: F) -> F:
    """Mark a `poisson`, `sweep`, `stretch` or `resample` that also serves a `Grid` or a `Sphere`.

    Its stencil may then be a `DomainStencil`. For such problems an override without this mark is
    passed over, in favour of the nearest base class's that has it.
    """
    primitive.takes_domains = True  # type: ignore[attr-defined]
    return primitive


def primitive_for(backend: "Backend", name: str, stencil: Stencil) -> Callable[..., Any]:
    """The version of a primitive that may be used on this stencil's grid."""
    if not isinstance(stencil, DomainStencil):
        return getattr(backend, name)
    versions = (vars(kind).get(name) for kind in type(backend).__mro__)
    return partial(next(f for f in versions if f and getattr(f, "takes_domains", False)), backend)


@public("beckmann.backend")
class Backend:
    """An array namespace, its devices and conversions, and the primitives of the solvers.

    The primitives are `survey`, `difference`, `halve`, `poisson`, `sweep`, `stretch`,
    `weighted_sweep`, `multigrid`, `resample` and `envelope`. Their versions here are portable: they
    use `xp` alone. Each treats the items of a batch separately, leaves its arguments unchanged
    unless it says otherwise, and may be called from several threads at once. Results lie on the
    device of the arguments.
    """

    name: str = "array-api"
    """Set from the entry point when the backend is loaded."""

    chunk_cells: ClassVar[int | None] = None
    """On the host, a batch is solved in parts of about this many cells, to stay in the cache."""

    threaded: ClassVar[bool] = False
    """Whether those parts gain from running on several threads."""

    static_shapes: ClassVar[bool] = False
    """Whether a new array shape is costly, so that finished items should stay in their batch."""

    temporaries: ClassVar[int] = 5
    """How many more copies of its state an iteration holds at once, for the memory estimate."""

    matrix_length: ClassVar[int] = 0
    """Up to this length, the portable `poisson` transforms an axis by a matrix product."""

    filling_cells: ClassVar[int] = 0
    """Under "auto", a level with fewer cells in its batch leaves the device for the host."""

    threads: int = 1
    """How many threads a primitive may use."""

    def __init__(self, xp: Namespace) -> None:
        self.xp = xp

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "xp": self.xp.__name__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, xp=importlib.import_module(state["xp"]))

    def with_threads(self, threads: int) -> Self:
        """This backend with another thread count."""
        if threads == self.threads:
            return self
        other = copy.copy(self)
        other.threads = threads
        return other

    # Devices and conversions

    def device(self, requested: Any) -> Any:
        """The device that `requested` names, or the default for None. Raises `BackendError`."""
        try:
            return self.xp.zeros(1, device=requested).device
        except Exception as error:
            raise BackendError(
                f"device={requested!r} cannot be used by the {self.name} backend ({error}); "
                "leave it out, or name a backend that has this device"
            ) from error

    def on_host(self, device: Any) -> bool:
        """Whether arrays on `device` lie in the host's memory, where NumPy can share them."""
        return False

    def memory(self, device: Any) -> int | None:
        """The free bytes on `device`, if known."""
        return machine.free_memory() if self.on_host(device) else None

    def widest_float(self, device: Any) -> Any:
        """float64 where `device` has it, else float32."""
        floats = _namespace_info(self.xp).dtypes(device=device, kind="real floating")
        return floats.get("float64", self.xp.float32)

    def product_float(self, like: Array) -> Any:
        """A dtype whose matrix products keep the precision of `like`, as TF32 would not."""
        return like.dtype

    def scope(self, device: Any) -> contextlib.AbstractContextManager[Any]:
        """A context that all work on `device` runs in."""
        return contextlib.nullcontext()

    def differentiate(self, a: Array, b: Array, derivative: Derivative) -> Array:
        """The distance, tied into the library's automatic differentiation if it has any."""
        return derivative.distance(a, b)

    def detach(self, x: Array) -> Array:
        """`x` outside automatic differentiation."""
        return x

    def to_numpy(self, x: Array) -> Host:
        """Hand an array to another backend."""
        return np.from_dlpack(x, device="cpu")

    def from_numpy(self, x: Host, device: Any) -> Array:
        """Take an array from another backend."""
        return self.xp.asarray(x, device=device)

    def to_device(self, x: Array, device: Any) -> Array:
        """Move an array between two of this library's devices."""
        return x.to_device(device)

    def fetch(self, x: Array) -> Host:
        """Read a small array into writeable float64. Large ones try `to_numpy` first."""
        flat = self.xp.reshape(x, (-1,))
        return np.array([float(flat[i]) for i in range(flat.shape[0])]).reshape(x.shape)

    # Primitives

    def survey(self, a: Array, b: Array, dtype: Any) -> Array:
        """The extremes and sums of the inputs.

        Args:
            a: Float32 or float64 values, perhaps read-only, broadcast, NaN or infinite.
            b: The same, of the same shape, perhaps in the other precision.
            dtype: The precision of the arithmetic and of the result.

        Returns:
            An array of shape (batch, 7), with min, max and sum of `a`, the same of `b`, and the sum
            of `a - b` taken cell by cell. A NaN must make its sums NaN; the extremes may ignore it.
        """
        return input_passes.survey(self.xp, a, b, dtype)

    def difference(self, a: Array, b: Array, ratio: Array, excess: Array) -> tuple[Array, Array]:
        """The scaled difference of the inputs, `rho = (a - ratio * b) - excess * b`.

        Args:
            a: As for `survey`, but finite.
            b: The same.
            ratio: One number per item. Its dtype is that of the arithmetic and the results.
            excess: One more. The order of the two subtractions keeps close inputs exact.

        Returns:
            `rho` as a new array, and an array of shape (batch, 3) with the sum of `abs(rho)`, and
            the numbers of its positive and of its negative cells.
        """
        return input_passes.difference(self.xp, a, b, ratio, excess)

    def halve(self, moments: Field, dtype: Any) -> Field:
        """Sum the blocks of 2 x 2 cells of images, and keep account of what the sums hide.

        Args:
            moments: The masses alone, as for `survey`, on two axes of even length. Or the five
                arrays that an earlier call returned.
            dtype: The precision of the arithmetic and of the results.

        Returns:
            Five arrays. For a block with the rows (p, q) and (r, s), they hold::

                p + q + r + s
                (r + s - p - q) / 4
                (q + s - p - r) / 4
                (q + r - p - s) / 4,  or 0 unless the masses came alone
                (|r - p| + |s - q| + |q + s - p - r|) / 4

            Each of the last four also gets half the block's sum of that array, if it came in.
        """
        return haar.halve(self.xp, moments, dtype)

    @takes_domains
    def poisson(self, stencil: Stencil, like: Array) -> Callable[[Array], Array]:
        """A solver of `K* K x = rhs`, where K is `stencil.gradient` and K* is `stencil.adjoint`.

        The operator is diagonal under the DCT-II along every axis, with `stencil.symbol` as its
        eigenvalues. Where it is singular, `rhs` sums to zero but for rounding, and `x` is free up
        to a constant.

        Args:
            stencil: The grid and its operator. It is hashable, so tables can be cached by it.
            like: An array with the dtype, device and number of axes of `rhs`, but not its shape.

        Returns:
            A function from `rhs`, of any batch size, to `x` in the same shape and dtype. It may
            overwrite `rhs`.
        """
        if isinstance(stencil, DomainStencil):
            stencil = stencil.with_radii(None)
        dense, dtype = self.matrix_length, self.product_float(like)
        return kept(
            (stencil, dense, str(dtype)),
            partial(poisson.poisson_inverse, self.xp, stencil, like, dense, dtype=dtype),
            like=like,
            values=stencil.cells + sum(n * n for n in stencil.shape if n <= dense),
        )

    @takes_domains
    def sweep(self, stencil: Stencil, like: Array) -> Callable[..., tuple[Field, Array, Array]]:
        """The pointwise half of an iteration, for a stencil and arrays as in `poisson`.

        The function that is returned takes, by position,
        `(z, potential, density, gain, rescale, relax, linearized, measure)`. `z` has an array for
        each of `stencil.parts`, and may be overwritten. `gain` has one number per item, as does
        `rescale` unless it is None, for 1. `relax` is a float, and the last two are flags. With P
        for `stencil.project`, it computes::

            gap = K potential - P(z)
            new = z + relax * gap
            u   = rescale * (new - P(new))
            rhs = gain * density + K* (P(new) - u),  less K* K potential if linearized

        and returns `(P(new) + u, rhs, sums)`, with `rhs` a new array. `sums` is read only if
        `measure`. It has shape (batch, 5), with the columns of `Sum`, taken from `gap` and from
        the flux that came in, `z - P(z)`. Each block's terms are added up by its `total`.
        """
        return partial(sweep.sweep, self.xp, stencil)

    @takes_domains
    def stretch(
        self, stencil: Stencil, like: Array
    ) -> Callable[..., tuple[Field, Array, Array, Array]]:
        """All the iterations between two checks, for a stencil and arrays as in `poisson`.

        The function that is returned takes, by position,
        `(z, rhs, density, gain, rescale, relaxations)`, and may overwrite the first two. For each
        float `relax` in the tuple `relaxations`, it does::

            potential    = poisson(rhs)
            z, rhs, sums = sweep(z, potential, density, gain, rescale, relax, False, measure)

        with `rescale` in the first iteration alone, and `measure` in the last. It returns the last
        `(z, potential, rhs, sums)`. This version uses the backend's own `poisson` and `sweep`.
        """
        solve, update = (
            primitive_for(self, name, stencil)(stencil, like) for name in ("poisson", "sweep")
        )
        is_portable = getattr(update, "func", None) is sweep.sweep
        if is_portable and (stencil.cells <= PACKED_CELLS or not self.on_host(device_of(like))):
            return partial(packed_stretch, self.xp, stencil, solve)
        return partial(sweep.stretch, solve, update)

    def _simplex(self, masses: Host, costs: Host) -> tuple[Host, ...] | None:
        """Solve a small transportation problem in int64, or give None to leave it to LEMON.

        `masses` has those of the rows of `costs`, then those of its columns. The result is the
        rows, columns and flows of an optimal plan, and a potential that falls by each one's cost.
        """
        return None

    def _level(self, stencil: Stencil, like: Array) -> Callable[..., Any] | None:
        """A way to run the stretches of a level together with the control between them, if any.

        It follows the core's control, which may change, so it is no part of the public interface.
        The function takes `(z, potential, density, course=, pace=, margins=, finest=)` on the host,
        the last being the cells of the finest level. It gives the `leap` of `Leaps`, which works in
        the first two and in `course`.
        """
        return None

    def weighted_sweep(
        self, stencil: Stencil, steps: Field
    ) -> Callable[..., tuple[Field, Array, Array]]:
        """The function of `sweep` with a step W for each point, as walls and a cost take it.

        The stencil is a `DomainStencil` with radii. `steps` has an array for each of its blocks,
        with a batch axis. They multiply all that K* acts on, and each point's terms of the sums.
        `Sum.GAP` must take its first form.
        """
        return partial(sweep.sweep, self.xp, stencil, steps=steps)

    def multigrid(self, graphs: Sequence[Aggregates], like: Array) -> Callable[..., Array]:
        """An approximate solver of `L x = rhs`, for a weighted Laplacian L on the grid.

        Args:
            graphs: Ever coarser graphs of the grid's open cells. They are hashable.
            like: As for `poisson`.

        Returns:
            A function from `(laplacian, rhs, cycles)` to `x`, in the shape of `rhs`. The first is a
            `Laplacian`, and the last a NumPy array that says how many steps of conjugate gradients
            each item takes from zero. Each is preconditioned by one cycle: Jacobi's step, 1.6 times
            the next graph's correction, and Jacobi's step again. The first graph and the last are
            visited once for a correction, and the others twice.
        """
        return partial(multigrid.solve, self.xp, graphs)

    @takes_domains
    def resample(self, x: Array, taps: Sequence[Taps | None]) -> Array:
        """Carry an array between two levels, by one linear map for each grid axis.

        Along an axis, `out[i] = sum(weight[t, i] * x[index[t, i]] for t in range(len(index)))`,
        with at least two taps. None leaves an axis as it is. The result has the dtype of `x`.
        """
        return transfer.resample(self.xp, x, taps)

    def envelope(self, x: Array, moves: Sequence[Move]) -> Array:
        """The lower Lipschitz envelope of `x` along each move in turn, as a new array.

        A move is `(offset, cost)`, with an offset of -1, 0 or 1 for each grid axis. It replaces
        `x[p]` by the least `x[p + k * offset] + abs(k) * cost` over all integers k within the grid.
        """
        return envelope.lower_envelope(self.xp, x, moves)
