"""What the multilevel driver and the iteration loop ask of an iterative algorithm.

All lengths are in narrowest cells of the finest level, and each density has unit l1 norm.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from beckmann._base.arrays import Array, Field, Host
from beckmann._solvers.iterative.stage import Stage

State = TypeVar("State", bound=tuple[Any, ...])
"""A scheme's state is a named tuple of arrays and fields, each with the batch as its first axis."""


class Reading(NamedTuple):
    """What a convergence check finds. Both arrays have shape (items,)."""

    value: Host
    """The estimated distance on this level."""
    residual: Host
    """The number that is compared with the tolerance: usually the value's relative error."""


class Target(NamedTuple):
    """What ends the iteration on one level."""

    tol: float
    """The residual to reach."""
    max_iter: int | None = None
    """A cap on the iterations below the user's budget, for a level that only prepares the next."""


class Iterate(NamedTuple):
    """A point of the iteration in the form that all schemes share."""

    z: Field
    """The potential's gradient plus the flux over `step`. So the flux is `step * shrink(z)`."""
    potential: Array
    """The dual variable, with shape (items, *grid)."""
    step: Host
    """The step size of each item, with shape (items,)."""


class CompiledLevel(NamedTuple):
    """A level that a backend runs in place, many checks at a time, each item at its own pace."""

    advance: Callable[[Host, float, int], list[tuple[int, float]]]
    """This function takes a mask of items that are all at one iteration, `tol` and the budget. It
    runs each item to its next check whose residual is within `tol` or not finite, or pauses sooner
    to bound the time of a call. It returns the iteration and the largest residual of each check."""
    state: Any
    reading: Reading
    iterations: Host
    """How many iterations each item has run. Like the two above, it changes in place."""


class Scheme(ABC, Generic[State]):
    """An iterative algorithm: how to start, advance and judge a state. It holds settings only."""

    method: str
    """The name that `Solution.method` reports."""
    max_iter: int
    """The default budget of iterations on each level."""

    @abstractmethod
    def start(self, stage: Stage, density: Array, guess: Iterate | None, mass: Host) -> State:
        """The state before the first iteration, from a guess or from zero.

        `density` has shape (items, *grid), and `mass` has the l1 norm that each was scaled from.
        """

    def refine(self, stage: Stage, density: Array, coarse: Stage, state: State) -> State:
        """The first state of a level, from the last state of the level below."""
        raise NotImplementedError

    def compiled(self, stage: Stage, state: State) -> CompiledLevel | None:
        """The backend's own run of a level, if it has one. It replaces the next four methods."""
        return None

    @abstractmethod
    def next_check(self, stage: Stage, iteration: int) -> int:
        """The first iteration after this one that ends with a check."""

    @abstractmethod
    def advance(self, stage: Stage, state: State, iterations: range) -> State:
        """The state after the iterations up to the next check, which are counted from 1."""

    @abstractmethod
    def check(self, stage: Stage, state: State) -> tuple[State, Reading]:
        """The state with what a check has learnt, and that check's reading on the host."""

    def adapt(self, stage: Stage, state: State, iteration: int) -> State:
        """The state with new step sizes, for the items that go on after a check."""
        return state

    def run_fixed(
        self, stages: Sequence[Stage], density: Array, iterations: int
    ) -> tuple[Array, Array]:
        """The value and the potential after some `iterations` on each of the `stages`.

        The stages come finest first. No check is made, and nothing is read on the host.
        """
        raise NotImplementedError

    def undelivered(self, stage: Stage, state: State) -> Array:
        """The part of the density that the flux behind the last reading does not carry."""
        raise NotImplementedError

    @abstractmethod
    def target(self, stage: Stage, tol: float) -> Target:
        """What ends the iteration on a level, given the user's tolerance."""

    @abstractmethod
    def iterate(self, stage: Stage, state: State) -> Iterate:
        """The state in the form that all schemes share."""
