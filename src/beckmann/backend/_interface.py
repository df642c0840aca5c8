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
from beckmann._base.messages import Message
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
"""Up to this size, the portable `stretch` packs all components of the state into one array.

On a larger grid the host was measured to lose more in its cache than it saves in calls.
"""


@cache
def _namespace_info(xp: Namespace) -> Any:
    """A library's inspection object. It is made once, since some libraries never free one."""
    return xp.__array_namespace_info__()


def takes_domains(primitive: F) -> F:
    """Mark a `poisson`, `sweep`, `stretch` or `resample` that also serves a `Grid` or a `Sphere`.

    Its stencil may then be a `DomainStencil`. For such problems an override without this mark is
    passed over, in favour of the nearest base class's that has it.

    Args:
        primitive: The method of a `Backend` to mark.

    Returns:
        The same method.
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
    device of the arguments. Arrays have the shape `(batch, *grid)` unless a docstring says not.

    Args:
        xp: The array API namespace that the backend computes with.
    """

    name: str = "array-api"
    """The backend's name, which is set from its entry point when it is loaded."""

    chunk_cells: ClassVar[int | None] = None
    """On the host, a batch is solved in parts of about this many cells, to stay in the cache."""

    threaded: ClassVar[bool] = False
    """Whether the parts of a batch gain from running on several threads."""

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
        """Return this backend, or a copy of it, with the given number of threads."""
        if threads == self.threads:
            return self
        other = copy.copy(self)
        other.threads = threads
        return other

    # Devices and conversions

    def device(self, requested: Any) -> Any:
        """Find one of the library's devices.

        Args:
            requested: A device or its name, or None for the default one.

        Returns:
            The library's own object for that device.

        Raises:
            BackendError: If the device cannot be used.
        """
        try:
            return self.xp.zeros(1, device=requested).device
        except Exception as error:
            raise BackendError(
                Message(
                    "`device={requested!r}` cannot be used by the {name} backend ({error}); leave "
                    "it out, or name a backend that has this device",
                    requested=requested,
                    name=self.name,
                    error=error,
                )
            ) from error

    def on_host(self, device: Any) -> bool:
        """Whether arrays on `device` lie in the host's memory, where NumPy can share them."""
        return False

    def memory(self, device: Any) -> int | None:
        """The number of free bytes on `device`, or None if it is not known."""
        return machine.free_memory() if self.on_host(device) else None

    def widest_float(self, device: Any) -> Any:
        """The most precise dtype of `device`: float64 if it has that, and otherwise float32."""
        floats = _namespace_info(self.xp).dtypes(device=device, kind="real floating")
        return floats.get("float64", self.xp.float32)

    def product_float(self, like: Array) -> Any:
        """A dtype whose matrix products keep the precision of `like`, as TF32 would not."""
        return like.dtype

    def scope(self, device: Any) -> contextlib.AbstractContextManager[Any]:
        """A context that all work on `device` runs in."""
        return contextlib.nullcontext()

    def differentiate(self, a: Array, b: Array, derivative: Derivative) -> Array:
        """Compute the distance, tied into the library's automatic differentiation if it has any.

        Args:
            a: The first input of `beckmann.distance`, as an array of this library.
            b: The second input.
            derivative: The call, with its options.

        Returns:
            The distance, in the shape `derivative.batch`.
        """
        return derivative.distance(a, b)

    def detach(self, x: Array) -> Array:
        """Take an array out of automatic differentiation."""
        return x

    def to_numpy(self, x: Array) -> Host:
        """Convert one of this library's arrays to NumPy, sharing its memory if possible."""
        return np.from_dlpack(x, device="cpu")

    def from_numpy(self, x: Host, device: Any) -> Array:
        """Convert a NumPy array to one of this library's on `device`."""
        return self.xp.asarray(x, device=device)

    def to_device(self, x: Array, device: Any) -> Array:
        """Move an array between two of this library's devices."""
        return x.to_device(device)

    def fetch(self, x: Array) -> Host:
        """Read a small array into a writeable NumPy array of float64, in the same shape."""
        flat = self.xp.reshape(x, (-1,))
        return np.array([float(flat[i]) for i in range(flat.shape[0])]).reshape(x.shape)

    # Primitives

    def survey(self, a: Array, b: Array, dtype: Any) -> Array:
        """Find the extremes and the sums of the two inputs.

        Args:
            a: Float32 or float64 values, perhaps read-only, broadcast, NaN or infinite.
            b: Such values in the same shape, perhaps in the other precision.
            dtype: The precision of the arithmetic and of the result.

        Returns:
            An array of shape (batch, 7), with min, max and sum of `a`, the same of `b`, and the sum
            of `a - b` taken cell by cell. A NaN must make its sums NaN; the extremes may ignore it.
        """
        return input_passes.survey(self.xp, a, b, dtype)

    def difference(self, a: Array, b: Array, ratio: Array, excess: Array) -> tuple[Array, Array]:
        """Compute the scaled difference of the inputs, `rho = (a - ratio * b) - excess * b`.

        Args:
            a: The first input, as for `survey`, but finite.
            b: The second input, likewise.
            ratio: The main factor of `b`, of shape (batch,). Its dtype is that of the arithmetic
                and the results.
            excess: The rest of that factor, of shape (batch,). The order of the two subtractions
                keeps close inputs exact.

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
            Five arrays of shape (batch, rows / 2, columns / 2). For a block with the rows (p, q)
            and (r, s), they hold::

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
        """Build a solver of `K* K x = rhs`. K is `stencil.gradient`, and K* is `stencil.adjoint`.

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
        """Build the pointwise half of an iteration.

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

        Args:
            stencil: The grid and its operator, as for `poisson`.
            like: An array with the dtype and device of the state, as for `poisson`.

        Returns:
            The function that does one sweep.
        """
        return partial(sweep.sweep, self.xp, stencil)

    @takes_domains
    def stretch(
        self, stencil: Stencil, like: Array
    ) -> Callable[..., tuple[Field, Array, Array, Array]]:
        """Build a function that runs all the iterations between two checks of convergence.

        The function that is returned takes, by position,
        `(z, rhs, density, gain, rescale, relaxations)`, and may overwrite the first two. For each
        float `relax` in the tuple `relaxations`, it does::

            potential    = poisson(rhs)
            z, rhs, sums = sweep(z, potential, density, gain, rescale, relax, False, measure)

        with `rescale` in the first iteration alone, and `measure` in the last. It returns the last
        `(z, potential, rhs, sums)`. This version uses the backend's own `poisson` and `sweep`.

        Args:
            stencil: The grid and its operator, as for `poisson`.
            like: An array with the dtype and device of the state, as for `poisson`.

        Returns:
            The function that runs the iterations.
        """
        solve, update = (
            primitive_for(self, name, stencil)(stencil, like) for name in ("poisson", "sweep")
        )
        is_portable = getattr(update, "func", None) is sweep.sweep
        if is_portable and (stencil.cells <= PACKED_CELLS or not self.on_host(device_of(like))):
            return partial(packed_stretch, self.xp, stencil, solve)
        return partial(sweep.stretch, solve, update)

    def weighted_sweep(
        self, stencil: Stencil, steps: Field
    ) -> Callable[..., tuple[Field, Array, Array]]:
        """Build the function of `sweep` with a step for each point, as walls and a cost need it.

        The steps multiply all that `K*` acts on, and each point's terms of the sums. `Sum.GAP`
        must take its first form.

        Args:
            stencil: A `DomainStencil` with radii.
            steps: For each block of the stencil, an array of shape `(batch, *points)`.

        Returns:
            The function that does one sweep.
        """
        return partial(sweep.sweep, self.xp, stencil, steps=steps)

    def multigrid(self, graphs: Sequence[Aggregates], like: Array) -> Callable[..., Array]:
        """Build an approximate solver of `L x = rhs`, for a weighted Laplacian L on the grid.

        Args:
            graphs: Ever coarser graphs of the grid's open cells. They are hashable.
            like: An array with the dtype and device of `rhs`, as for `poisson`.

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
        with at least two taps.

        Args:
            x: The values on one level.
            taps: The map of each grid axis. None leaves an axis as it is.

        Returns:
            The values on the other level, in the dtype of `x`.
        """
        return transfer.resample(self.xp, x, taps)

    def envelope(self, x: Array, moves: Sequence[Move]) -> Array:
        """Take the lower Lipschitz envelope of a potential along each move in turn.

        A move replaces `x[p]` by the least `x[p + k * offset] + abs(k) * cost` over all integers k
        that stay within the grid.

        Args:
            x: The potential.
            moves: Pairs `(offset, cost)`, with an offset of -1, 0 or 1 for each grid axis, and a
                cost in the unit of `x`.

        Returns:
            The envelope, as a new array in the shape of `x`.
        """
        return envelope.lower_envelope(self.xp, x, moves)

    # Two private fast paths. They follow the core's methods, so they are not for plug-ins.

    def _simplex(self, masses: Host, costs: Host) -> tuple[Host, ...] | None:
        """Solve a small transportation problem in int64, or return None to leave it to LEMON.

        Args:
            masses: The masses of the rows and then of the columns, of shape (rows + columns,).
            costs: The cost of moving a unit of mass, of shape (rows, columns).

        Returns:
            The row, the column and the flow of each arc of an optimal plan, and a potential in the
            shape of `masses` that falls by the cost along each of those arcs.
        """
        return None

    def _level(self, stencil: Stencil, like: Array) -> Callable[..., Any] | None:
        """Offer a loop that runs a level's iterations together with the control between them.

        Returns:
            None if the core's loop must run the level. Otherwise a function of
            `(z, potential, density, course=, pace=, margins=)` on the host. That returns a function
            of `(chosen, tol, last_iteration)`, which continues the chosen items for a short while.
            It updates `z`, `potential` and `course` in place, and returns the iteration and the
            worst residual of each check that it made.
        """
        return None
