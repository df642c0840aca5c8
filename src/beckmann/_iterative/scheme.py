"""What the driver and the loop ask of an iterative algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

from beckmann._base.arrays import Array, Field, Host
from beckmann._grid.stencil import Op, Stencil
from beckmann._grid.transfer import interpolation
from beckmann.backend import Backend

State = TypeVar("State", bound=tuple[Any, ...])
"""A named tuple of arrays, fields and host arrays, each with the batch as its first axis."""


class Swept(NamedTuple):
    """What a sweep gives."""

    z: Field
    rhs: Array
    sums: Array | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Stage:
    """One level of the hierarchy, with the backend's primitives for it."""

    backend: Backend
    stencil: Stencil
    nodes: bool = False
    """Whether odd axes are node-nested in the next coarser level."""
    depth: int = 0
    """How many levels are finer."""
    like: Array
    """An array with the dtype and device of the iteration."""

    @cached_property
    def poisson(self) -> Callable[[Array], Array]:
        """The inverse of K* K."""
        return self.backend.poisson(self.stencil, self.like)

    @cached_property
    def _sweep(self) -> Callable[..., tuple[Field, Array, Array]]:
        return self.backend.sweep(self.stencil, self.like)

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

    def zeros(self, size: int) -> Field:
        """A field of zeros for a batch."""
        xp, like = self.backend.xp, self.like
        return tuple(
            xp.zeros((size, *part.shape(self.stencil.shape)), dtype=like.dtype, device=like.device)
            for _, part in self.stencil.parts
        )

    def interpolate(self, coarse: "Stage", x: Array, ops: tuple[Op, ...] | None = None) -> Array:
        """Carry a potential, or one component of a field, up to this level."""
        fine = self.stencil.shape
        taps = interpolation(fine, coarse.stencil.shape, self.nodes, ops or (Op.SAME,) * len(fine))
        return self.backend.resample(x, taps)

    def interpolate_field(self, coarse: "Stage", field: Field) -> Field:
        """Carry a field up to this level."""
        pairs = zip(field, self.stencil.parts, strict=True)
        return tuple(self.interpolate(coarse, x, part.ops) for x, (_, part) in pairs)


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


class Scheme(ABC, Generic[State]):
    """An algorithm: how to start, step and judge a state. It holds settings only."""

    method: str
    max_iter: int
    """The default budget per level."""

    @abstractmethod
    def start(self, stage: Stage, density: Array, guess: Iterate | None, mass: Host) -> State:
        """The state before the first iteration. `density` was scaled from the norm `mass`."""

    @abstractmethod
    def refine(self, stage: Stage, density: Array, coarse: Stage, state: State) -> State:
        """The first state of a level, from the last one of the level below."""

    @abstractmethod
    def step(self, stage: Stage, state: State, iteration: int, measure: bool) -> State:
        """One iteration, counted from 1. `check` follows if `measure`."""

    @abstractmethod
    def check(self, stage: Stage, state: State) -> tuple[State, Reading]:
        """Read the state from the host."""

    def adapt(self, stage: Stage, state: State, iteration: int) -> State:
        """Retune the items that go on after a check."""
        return state

    @abstractmethod
    def is_checked(self, stage: Stage, iteration: int) -> bool:
        """Whether an iteration, counted from 1, ends with a check."""

    @abstractmethod
    def target(self, stage: Stage, tol: float) -> Target:
        """When a level ends."""

    @abstractmethod
    def iterate(self, stage: Stage, state: State) -> Iterate:
        """The state in the form that all schemes share."""
