"""The backend for JAX arrays: the portable primitives under `jax.jit`, and a derivative rule."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from beckmann._base.messages import Message
from beckmann.backend import (
    Array,
    Backend,
    BackendError,
    Derivative,
    Field,
    Host,
    Move,
    Stencil,
    Taps,
    takes_domains,
)
from beckmann_backends import FILLING_CELLS
from beckmann_backends.jax import _programs
from beckmann_backends.jax._rule import differentiable, traced


class JaxBackend(Backend):
    """A backend that compiles each primitive once per shape. The checks stay in Python."""

    static_shapes = True
    filling_cells = FILLING_CELLS  # A level on the host also saves its compilation.

    def __init__(self) -> None:
        super().__init__(jnp)

    def device(self, requested: Any) -> Any:
        if not isinstance(requested, str):
            return super().device(requested)
        platform, _, number = requested.partition(":")
        try:
            return jax.devices(platform)[int(number or 0)]
        except (RuntimeError, ValueError, IndexError) as error:
            raise BackendError(
                Message(
                    "`device={requested!r}` is not available to JAX ({error}); pick one of "
                    "jax.devices()",
                    requested=requested,
                    error=error,
                )
            ) from error

    def on_host(self, device: Any) -> bool:
        return getattr(device, "platform", None) == "cpu"

    def scope(self, device: Any) -> AbstractContextManager[Any]:
        return jax.core.eval_context()  # Known inputs are solved at once, even within a trace.

    def detach(self, x: Array) -> Array:
        if not isinstance(x, jax.core.Tracer):
            return x
        value = x.to_concrete_value()
        if value is None:
            raise TypeError(
                "a and b are being traced, and solve needs their values; under jax.jit and "
                "jax.vmap, call beckmann.distance"
            )
        return value

    def to_numpy(self, x: Array) -> Host:
        return np.asarray(x)

    def fetch(self, x: Array) -> Host:
        return np.array(x, dtype=np.float64)

    def survey(self, a: Array, b: Array, dtype: Any) -> Array:
        return _programs.survey(a, b, dtype)

    def difference(self, a: Array, b: Array, ratio: Array, excess: Array) -> tuple[Array, Array]:
        return _programs.difference(a, b, ratio, excess)

    def halve(self, moments: Field, dtype: Any) -> Field:
        return _programs.halve(moments, dtype)

    @takes_domains
    def poisson(self, stencil: Stencil, like: Array) -> Callable[[Array], Array]:
        return partial(_programs.poisson, stencil)

    @takes_domains
    def sweep(self, stencil: Stencil, like: Array) -> Callable[..., tuple[Field, Array, Array]]:
        return partial(_programs.sweep, stencil)

    @takes_domains
    def stretch(
        self, stencil: Stencil, like: Array
    ) -> Callable[..., tuple[Field, Array, Array, Array]]:
        kind = type(self)
        if (kind.poisson, kind.sweep) != (JaxBackend.poisson, JaxBackend.sweep):
            return super().stretch(stencil, like)  # A subclass's own primitives must be called.
        return partial(_programs.stretch, stencil)

    @takes_domains
    def resample(self, x: Array, taps: Sequence[Taps | None]) -> Array:
        return _programs.resample(x, tuple(taps))

    def envelope(self, x: Array, moves: Sequence[Move]) -> Array:
        return _programs.envelope(x, tuple(moves))

    def differentiate(self, a: Array, b: Array, derivative: Derivative) -> Array:
        if not traced(a, b):
            return super().differentiate(a, b, derivative)
        return differentiable(a, b, derivative)
