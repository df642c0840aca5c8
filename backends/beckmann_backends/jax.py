"""JAX arrays: the portable primitives under `jax.jit`, and the distance's derivative rule."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from beckmann.backend import (
    Array,
    Backend,
    BackendError,
    Derivative,
    DomainStencil,
    Field,
    Host,
    Move,
    Stencil,
    Taps,
    takes_domains,
)

_PORTABLE = Backend(jnp)
_survey = jax.jit(_PORTABLE.survey, static_argnames="dtype")
_difference = jax.jit(_PORTABLE.difference)
_resample = jax.jit(_PORTABLE.resample, static_argnames="taps")
_lower_envelope = jax.jit(_PORTABLE.envelope, static_argnames="moves")


@partial(jax.jit, static_argnames=("stencil", "linearized"))
def _measured_sweep(
    stencil: Stencil,
    radii: Field | None,
    z: Field,
    potential: Array,
    *arguments: Array,
    linearized: bool,
) -> tuple[Field, Array, Array]:
    stencil = stencil.with_radii(radii) if isinstance(stencil, DomainStencil) else stencil
    measure = True
    return _PORTABLE.sweep(stencil, potential)(z, potential, *arguments, linearized, measure)


@partial(jax.jit, static_argnums=0)
def _solve_poisson(stencil: Stencil, rhs: Array) -> Array:
    return _PORTABLE.poisson(stencil, rhs)(rhs)


class JaxBackend(Backend):
    """Each primitive is compiled once per shape; the loop between them stays in Python."""

    static_shapes = True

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
                f"device={requested!r} is not available to JAX ({error}); pick one of jax.devices()"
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
        return _survey(a, b, dtype)

    def difference(self, a: Array, b: Array, ratio: Array, excess: Array) -> tuple[Array, Array]:
        return _difference(a, b, ratio, excess)

    @takes_domains
    def poisson(self, stencil: Stencil, like: Array) -> Callable[[Array], Array]:
        return partial(_solve_poisson, _apart(stencil)[0])

    @takes_domains
    def sweep(self, stencil: Stencil, like: Array) -> Callable[..., tuple[Field, Array, Array]]:
        static, radii = _apart(stencil)

        def sweep(
            z: Field,
            potential: Array,
            density: Array,
            gain: Array,
            rescale: Array | None,
            relax: float,
            linearized: bool,
            measure: bool,
        ) -> tuple[Field, Array, Array]:
            # One program per level: always rescale, always measure.
            rescale = jnp.ones_like(gain) if rescale is None else rescale
            return _measured_sweep(
                static, radii, z, potential, density, gain, rescale, relax, linearized=linearized
            )

        return sweep

    @takes_domains
    def resample(self, x: Array, taps: Sequence[Taps | None]) -> Array:
        return _resample(x, tuple(taps))

    def envelope(self, x: Array, moves: Sequence[Move]) -> Array:
        return _lower_envelope(x, tuple(moves))

    def differentiate(self, a: Array, b: Array, derivative: Derivative) -> Array:
        if not _traced(a, b):
            return super().differentiate(a, b, derivative)

        def evaluate(a: Array, b: Array) -> tuple[Array, Array]:
            if not _traced(a, b):
                return derivative.evaluate(a, b)
            # The number of iterations depends on the values, so a compiled program calls the host.
            shapes = derivative.batch, a.shape
            results = tuple(jax.ShapeDtypeStruct(shape, derivative.dtype) for shape in shapes)
            return jax.pure_callback(
                derivative.evaluate_on_host, results, a, b, vmap_method="broadcast_all"
            )

        def forward(a: Array, b: Array) -> tuple[Array, Any]:
            distance, potential = evaluate(a, b)
            return distance, (a, b, potential)

        distance = jax.custom_vjp(lambda a, b: evaluate(a, b)[0])
        distance.defvjp(forward, lambda saved, weight: derivative.pullback(jnp, weight, *saved))
        return distance(*jnp.broadcast_arrays(_floating(a), _floating(b)))


def _apart(stencil: Stencil) -> tuple[Stencil, Field | None]:
    """What may be a static argument, and the arrays that must travel beside it."""
    if isinstance(stencil, DomainStencil):
        return stencil.with_radii(None), stencil.radii
    return stencil, None


def _traced(*arrays: Array) -> bool:
    return any(isinstance(x, jax.core.Tracer) for x in arrays)


def _floating(x: Array) -> Array:
    return x.astype(
        jnp.promote_types(x.dtype, "float32") if jnp.issubdtype(x.dtype, jnp.floating) else float
    )
