"""The portable primitives under `jax.jit`. Compiling is slow, so each serves many calls."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from beckmann.backend import Array, Backend, DomainStencil, Field, Stencil, Sum

MATRIX_LENGTH = 128
"""Up to here a matrix product is as quick as the FFT on a CPU, and it compiles in a quarter."""
MAX_ITERATIONS = 16
"""The most iterations in one call, which is the longest stretch of the default scheme."""


class _Portable(Backend):
    matrix_length = MATRIX_LENGTH


class _Schedule(NamedTuple):
    """What varies between the calls of a level's program, as values that do not recompile it."""

    relaxations: Array
    iterations: int
    rescales: bool
    solves: bool
    """Whether to solve for the potential. If not, it is given in place of the right-hand side."""
    measures: bool


class _State(NamedTuple):
    """What one iteration hands to the next."""

    z: Field
    potential: Array
    rhs: Array
    sums: Array
    rescale: Array
    relax: Array
    """This and `rescale` are chosen an iteration ahead, since that choice slows a fused sweep."""


_PORTABLE = _Portable(jnp)
survey = jax.jit(_PORTABLE.survey, static_argnames="dtype")
difference = jax.jit(_PORTABLE.difference)
halve = jax.jit(_PORTABLE.halve, static_argnames="dtype")
resample = jax.jit(_PORTABLE.resample, static_argnames="taps")
envelope = jax.jit(_PORTABLE.envelope, static_argnames="moves")


def poisson(stencil: Stencil, rhs: Array) -> Array:
    """The function of `Backend.poisson`."""
    return _poisson(_without_radii(stencil)[0], rhs)


def sweep(
    stencil: Stencil,
    z: Field,
    potential: Array,
    density: Array,
    gain: Array,
    rescale: Array | None,
    relax: float,
    linearized: bool,
    measure: bool,
) -> tuple[Field, Array, Array]:
    """The function of `Backend.sweep`."""
    z, _, rhs, sums = _run(
        stencil,
        (z, potential, density, gain),
        rescale=rescale,
        relaxations=(relax,),
        solves=False,
        measures=measure,
        linearized=linearized,
    )
    return z, rhs, sums


def stretch(
    stencil: Stencil,
    z: Field,
    rhs: Array,
    density: Array,
    gain: Array,
    rescale: Array | None,
    relaxations: tuple[float, ...],
) -> tuple[Field, Array, Array, Array]:
    """The function of `Backend.stretch`."""
    for start in range(0, len(relaxations), MAX_ITERATIONS):
        z, potential, rhs, sums = _run(
            stencil,
            (z, rhs, density, gain),
            rescale=None if start else rescale,
            relaxations=relaxations[start : start + MAX_ITERATIONS],
            solves=True,
            measures=True,
            linearized=False,
        )
    return z, potential, rhs, sums


def _run(
    stencil: Stencil,
    arrays: tuple[Field, Array, Array, Array],
    *,
    rescale: Array | None,
    relaxations: tuple[float, ...],
    solves: bool,
    measures: bool,
    linearized: bool,
) -> tuple[Field, Array, Array, Array]:
    """Call a level's program on `arrays`, which are (z, rhs or the potential, density, gain)."""
    z, rhs, density, gain = arrays
    padded = np.zeros(MAX_ITERATIONS, dtype=gain.dtype)
    padded[: len(relaxations)] = relaxations
    schedule = _Schedule(
        relaxations=padded,
        iterations=len(relaxations),
        rescales=rescale is not None,
        solves=solves,
        measures=bool(measures),
    )
    rescale = gain if rescale is None else rescale  # Any array of that type: it is not read.
    return _iterate(
        *_without_radii(stencil),
        tuple(z),
        rhs,
        density,
        gain,
        rescale,
        schedule,
        linearized=linearized,
    )


@partial(jax.jit, static_argnames="stencil")
def _poisson(stencil: Stencil, rhs: Array) -> Array:
    with jax.default_matmul_precision("highest"):  # GPUs and TPUs would round the factors.
        return _PORTABLE.poisson(stencil, rhs)(rhs)


@partial(jax.jit, static_argnames=("stencil", "linearized"), donate_argnames="z")
def _iterate(
    stencil: Stencil,
    radii: Field | None,
    z: Field,
    rhs: Array,
    density: Array,
    gain: Array,
    rescale: Array,
    schedule: _Schedule,
    *,
    linearized: bool,
) -> tuple[Field, Array, Array, Array]:
    """The one program of a level, for its stretches and its lone sweeps alike."""
    solve = partial(_poisson, stencil)
    stencil = stencil.with_radii(radii) if isinstance(stencil, DomainStencil) else stencil
    update = _PORTABLE.sweep(stencil, rhs)
    no_sums = jnp.zeros((len(gain), len(Sum)), dtype=rhs.dtype)

    def iteration(index: Array, state: _State) -> _State:
        rhs = state.rhs
        # No stretch is linearized, so that program needs no solver.
        potential = rhs if linearized else jax.lax.cond(schedule.solves, solve, lambda x: x, rhs)
        swept = partial(
            update, state.z, potential, density, gain, state.rescale, state.relax, linearized
        )
        measures = schedule.measures & (index == schedule.iterations - 1)
        sums = jax.lax.cond(measures, lambda: swept(measure=True)[-1], lambda: no_sums)
        z, rhs, _ = swept(measure=False)
        return _State(
            z=z,
            potential=potential,
            rhs=rhs,
            sums=sums,
            rescale=jnp.ones_like(rescale),
            relax=schedule.relaxations.at[index + 1].get(mode="clip"),
        )

    first = _State(
        z=z,
        potential=rhs,
        rhs=rhs,
        sums=no_sums,
        rescale=jnp.where(schedule.rescales, rescale, 1),
        relax=schedule.relaxations[0],
    )
    last = jax.lax.fori_loop(0, schedule.iterations, iteration, first)
    return last.z, last.potential, last.rhs, last.sums


def _without_radii(stencil: Stencil) -> tuple[Stencil, Field | None]:
    """Split a stencil into a part that can be a static argument, and its radii, which cannot."""
    if isinstance(stencil, DomainStencil):
        return stencil.with_radii(None), stencil.radii
    return stencil, None
