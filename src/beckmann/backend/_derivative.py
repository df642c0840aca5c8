"""What `Backend.differentiate` is given."""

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
        """The value alone."""

    def evaluate(self, a: Array, b: Array) -> tuple[Array, Array]:
        """The distance and the potential. The arrays may have gained leading batch axes."""

    def evaluate_on_host(self, a: Array, b: Array) -> tuple[Host, Host]:
        """`evaluate` on NumPy arrays alone, for a callback out of a compiled program."""

    def pullback(
        self, xp: Namespace, weight: Array, a: Array, b: Array, potential: Array
    ) -> tuple[Array, Array]:
        """The gradients of sum(weight * distance), for a and b of the potential's shape."""
