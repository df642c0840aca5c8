"""What the driver and the loop ask of an iterative algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

from beckmann._base.arrays import Array, Field, Host
from beckmann._solvers.iterative.stage import Stage

State = TypeVar("State", bound=tuple[Any, ...])
"""A named tuple of arrays, fields and host arrays, each with the batch as its first axis."""


class Reading(NamedTuple):
    """What a convergence check finds, per item."""

    value: Host
    """The distance on this level."""
    residual: Host
    """What the tolerance is compared with."""


class Target(NamedTuple):
    """What ends a level."""

    tol: float
    """The residual to reach."""
    max_iter: int | None = None
    """A cap below the user's budget, for a level that only prepares the next."""


class Iterate(NamedTuple):
    """Where any scheme ends: its flux is `step` times the shrinkage of `z`."""

    z: Field
    potential: Array
    step: Host


class Leaps(NamedTuple):
    """A level that runs in place, many checks at a time, with each item at its own iteration."""

    leap: Callable[[Host, float, int], list[tuple[int, float]]]
    """From a mask of items at one iteration, `tol` and the budget. It takes each on to its next
    check with a residual within `tol` or not finite, or pauses sooner to bound the time of a call.
    It gives each check that it made, with the largest residual there."""
    state: Any
    reading: Reading
    iterations: Host


class Scheme(ABC, Generic[State]):
    """An algorithm: how to start, step and judge a state. It holds settings only."""

    method: str
    max_iter: int
    """The default budget per level."""

    @abstractmethod
    def start(self, stage: Stage, density: Array, guess: Iterate | None, mass: Host) -> State:
        """The state before the first iteration. `density` was scaled from the norm `mass`."""

    def refine(self, stage: Stage, density: Array, coarse: Stage, state: State) -> State:
        """The first state of a level, from the last one of the level below, if it has levels."""
        raise NotImplementedError

    def leaps(self, stage: Stage, state: State) -> Leaps | None:
        """If the backend can, the level from its first state, in place of the next four methods."""
        return None

    @abstractmethod
    def advance(self, stage: Stage, state: State, iterations: range) -> State:
        """Run some iterations, counted from 1, up to a check."""

    @abstractmethod
    def check(self, stage: Stage, state: State) -> tuple[State, Reading]:
        """Read the state from the host."""

    def adapt(self, stage: Stage, state: State, iteration: int) -> State:
        """Retune the items that go on after a check."""
        return state

    @abstractmethod
    def next_check(self, stage: Stage, iteration: int) -> int:
        """The first iteration after this one that ends with a check."""

    @abstractmethod
    def target(self, stage: Stage, tol: float) -> Target:
        """When a level ends."""

    @abstractmethod
    def iterate(self, stage: Stage, state: State) -> Iterate:
        """The state in the form that all schemes share."""
