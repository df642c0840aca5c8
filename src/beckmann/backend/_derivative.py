"""The view of a call that a backend's rule for derivatives is given."""

from typing import Protocol, runtime_checkable

from beckmann._base.arrays import Array, Host, Namespace
from beckmann._base.public import public


@public("beckmann.backend")
@runtime_checkable
class Derivative(Protocol):
    """One call of `beckmann.distance`, with its options, in the parts that a derivative rule needs.

    By the envelope theorem the derivative is the potential, so no iteration is differentiated.
    """

    @property
    def ndim(self) -> int:
        """The number of grid axes."""

    @property
    def batch(self) -> tuple[int, ...]:
        """The shape of the distance."""

    @property
    def dtype(self) -> str:
        """The name of the dtype of the distance and the potential."""

    def distance(self, a: Array, b: Array) -> Array:
        """Compute the distance alone, in the shape `batch`."""

    def evaluate(self, a: Array, b: Array) -> tuple[Array, Array]:
        """Compute the distance, in the shape `batch`, and the potential, in that of the inputs.

        The inputs may have gained leading batch axes, which the results then have too.
        """

    def evaluate_on_host(self, a: Array, b: Array) -> tuple[Host, Host]:
        """Do `evaluate` on NumPy arrays alone, for a callback out of a compiled program."""

    def pullback(
        self, xp: Namespace, weight: Array, a: Array, b: Array, potential: Array
    ) -> tuple[Array, Array]:
        """Compute the gradients of `sum(weight * distance)` with respect to `a` and `b`.

        `weight` has the distance's shape. The inputs and the gradients have the potential's.
        """
