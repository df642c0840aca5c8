"""The portable sweep on torch, fused by `torch.compile` for the tensors' own device.

Sizes are symbolic, and a level's lengths and weights enter as a tensor. So one graph serves every
level, step and batch of a kind of problem.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from itertools import repeat
from typing import Any

import array_api_compat.torch
import torch
from torch.fx.experimental.proxy_tensor import make_fx

from beckmann._base.messages import Message
from beckmann._base.tables import kept
from beckmann.backend import Array, Backend, BackendError, Field, Stencil, Taps, takes_domains
from beckmann_backends.torch import TorchBackend

EXAMPLE_BATCH, EXAMPLE_GRIDS = 11, {1: (9973,), 2: (151, 211), 3: (31, 41, 53)}
"""The sizes that a graph is traced with. They differ, or the compiler would tie them together."""
FUSED_CELLS = 2**12
"""A smaller grid is resampled no faster by a compiled call, so it is not worth compiling."""

_compiling = threading.Lock()


def _numbers(stencil: Stencil) -> list[float]:
    """List the lengths, weights and shares of a stencil, which enter a graph as a tensor."""
    return [
        number
        for block in stencil.blocks
        for number in (
            *(part.length for part in block.components),
            block.weight,
            block.gap_share,
            block.slack_share,
        )
    ]


def _with_numbers(stencil: Stencil, numbers: Iterator[Any]) -> Stencil:
    """Rebuild a stencil on the example's grid, from numbers in the order of `_numbers`."""
    blocks = tuple(
        replace(
            block,
            components=tuple(replace(part, length=next(numbers)) for part in block.components),
            weight=next(numbers),
            gap_share=next(numbers),
            slack_share=next(numbers),
        )
        for block in stencil.blocks
    )
    ndim = len(stencil.shape)
    return Stencil(shape=EXAMPLE_GRIDS[ndim], spacing=(1.0,) * ndim, blocks=blocks)


@cache
def _compiled(
    structure: Stencil, *, dtype: Any, device: Any, single: bool, linearized: bool, measure: bool
) -> Callable[..., Any]:
    """Compile the sweep as a function of tensors alone. A `single` item needs its own graph."""

    def sweep(numbers: Array, relax: Array, gain: Array, rescale: Array, *grids: Array) -> Any:
        potential, density, *z = grids
        stencil = _with_numbers(structure, iter(numbers.unbind()))
        portable = Backend(array_api_compat.torch).sweep(stencil, potential)
        return portable(tuple(z), potential, density, gain, rescale, relax, linearized, measure)

    size, grid = 1 if single else EXAMPLE_BATCH, structure.shape
    shapes = [(len(_numbers(structure)),), (), (size,), (size,), (size, *grid), (size, *grid)]
    shapes += [(size, *part.shape(grid)) for _, part in structure.parts]
    example = [torch.ones(shape, dtype=dtype, device=device) for shape in shapes]
    return _compile(sweep, example)


def _compile(function: Callable[..., Any], example: list[Array]) -> Callable[..., Any]:
    """Trace a function and compile its graph, so that a call has only the tensors to check."""
    device, graph = example[0].device, make_fx(function, tracing_mode="symbolic")(*example)
    compiled: Callable[..., Any] = torch.compile(
        graph.forward, dynamic=True, fullgraph=True, options={"size_asserts": False}
    )
    try:
        compiled(*example)
    except Exception as error:  # Which one depends on the compiler that is missing.
        cause = str(getattr(error, "inner_exception", error)).strip().partition("\n")[0]
        needs = "a C++ compiler, such as g++" if device.type == "cpu" else "Triton and a C compiler"
        raise BackendError(
            Message(
                "`backend='torch-compile'` could not compile for {device} ({cause}); it needs "
                "{needs}. Install that, or use `backend='torch'`",
                device=device,
                cause=cause,
                needs=needs,
            )
        ) from error
    return compiled


@cache
def _compiled_resample(ndim: int, *, dtype: Any, device: Any, single: bool) -> Callable[..., Any]:
    """Compile two taps along every axis, as a function of `x` and each axis's taps."""

    def resample(x: Array, *tables: Array) -> Array:
        for axis in reversed(range(1, ndim + 1)):
            index, weight = tables[2 * axis - 2 : 2 * axis]
            shape = (-1,) + (1,) * (ndim - axis)
            low, high = (x.index_select(axis, index[t]) * weight[t].view(shape) for t in (0, 1))
            x = low + high
        return x

    grid = EXAMPLE_GRIDS[ndim]
    example = [torch.ones((1 if single else EXAMPLE_BATCH, *grid), dtype=dtype, device=device)]
    for n in grid:
        example += [
            torch.zeros((2, 2 * n), dtype=kind, device=device) for kind in (torch.int64, dtype)
        ]
    return _compile(resample, example)


def _tables(taps: Taps, like: Array) -> tuple[Array, Array]:
    return like.new_tensor(taps.index, dtype=torch.int64), like.new_tensor(taps.weight)


class TorchCompileBackend(TorchBackend):
    """The torch backend with each sweep fused into a few kernels, except on a domain."""

    temporaries = 3

    @contextmanager
    def scope(self, device: Any) -> Iterator[None]:
        # A graph holds for one mode alone, so the caller's must not reach it.
        with torch.inference_mode(False), super().scope(device):
            yield

    def _constant(self, values: float | tuple[float, ...], like: Array) -> Array:
        size = len(values) if isinstance(values, tuple) else 1
        return kept(values, partial(like.new_tensor, values), like=like, values=size)

    def sweep(self, stencil: Stencil, like: Array) -> Callable[..., tuple[Field, Array, Array]]:
        structure = _with_numbers(stencil, repeat(1.0))
        graph_for = partial(_compiled, structure, dtype=like.dtype, device=like.device)
        numbers = self._constant(tuple(_numbers(stencil)), like)

        @cache
        def graph(single: bool, linearized: bool, measure: bool) -> Callable[..., Any]:
            with _compiling:
                return graph_for(single=single, linearized=linearized, measure=measure)

        def sweep(
            z: Field,
            potential: Array,
            density: Array,
            gain: Array,
            rescale: Array | None,
            relax: float,
            linearized: bool,
            measure: bool,
        ) -> Any:
            rescale = torch.ones_like(gain) if rescale is None else rescale
            potential = potential.clone() if potential is density else potential
            given = map(_plain, (gain, rescale, potential, density, *z))
            compiled = graph(density.shape[0] == 1, linearized, measure)
            return compiled(numbers, self._constant(relax, density), *given)

        return sweep

    @takes_domains
    def resample(self, x: Array, taps: Sequence[Taps | None]) -> Array:
        pairs = [tap for tap in taps if tap is not None and len(tap.index) == 2]
        if len(pairs) < len(taps) or x[0].numel() < FUSED_CELLS:
            return super().resample(x, taps)
        with _compiling:
            compiled = _compiled_resample(
                len(taps), dtype=x.dtype, device=x.device, single=x.shape[0] == 1
            )
        tables: list[Array] = []
        for axis, tap in enumerate(pairs):  # One tensor given twice would need another graph.
            make = partial(_tables, tap, x)
            tables += kept((_tables, tap, axis), make, like=x, values=2 * tap.index.size)
        return compiled(_plain(x), *tables)


def _plain(x: Array) -> Array:
    """Return `x` in the one memory layout that the graphs are compiled for."""
    if x.is_contiguous() and not x.storage_offset():
        return x.detach()  # No longer a view, whose base would be checked too.
    return x.clone(memory_format=torch.contiguous_format)
