"""The tables of the transform, and its division among threads."""

import math
from ctypes import addressof, c_char
from functools import lru_cache
from typing import Any

import numpy as np

from beckmann.backend import Host, thread_map
from beckmann_backends.numba._simd import BYTES
from beckmann_backends.numba.kernels._transform_kernel import transform, transform_columns


def radices_of(n: int) -> list[int]:
    """Fours, odd primes, and last at most one two or eight, whose product is n."""
    found: list[int] = []
    prime = 3
    while n % 4 == 0 and n % 16 != 8:
        found, n = [*found, 4], n // 4
    if n % 2 == 0:
        found, n = [*found, n & -n], n // (n & -n)
    while n > 1:
        found, n, prime = (
            ([*found, prime], n // prime, prime) if n % prime == 0 else (found, n, prime + 1)
        )
    return sorted(found, key=lambda radix: radix in (2, 8))


@lru_cache(maxsize=128)
def plan_for(n: int, dtype: Any, *, periodic: bool) -> tuple[Host, Host, Host]:
    """The DCT-II as the plain sum of cosines, or if `periodic` the Hartley transform, and back."""
    k = np.arange(n)
    if periodic:
        order, turn, scale = k, np.array([[1.0], [-1.0]]).repeat(n, axis=1), np.full(n, 1 / n)
    else:
        order, angle = np.concatenate([k[::2], k[1::2][::-1]]), k * (np.pi / (2 * n))
        turn, scale = np.array([np.cos(angle), np.sin(angle)]), (1 + (k > 0)) / n
    roots = np.cos(k * (2 * np.pi / n)), np.sin(k * (2 * np.pi / n))
    return (
        np.vstack([roots, turn / 2, turn * scale / 2]).astype(dtype),
        order,
        np.array(radices_of(n), np.intp),
    )


def aligned(size: int, dtype: Any) -> Host:
    """Zeros that start on a cache line's boundary."""
    block = np.zeros(size + BYTES, dtype)
    start = -addressof(c_char.from_buffer(block.data)) % BYTES // block.itemsize
    return block[start : start + size]


def work_for(n: int, dtype: Any) -> Host:
    """The kernel's scratch space for rows of n values."""
    lanes = BYTES // np.dtype(dtype).itemsize
    # An odd number of vectors between the buffers keeps them out of each other's cache sets.
    return aligned((2 * (2 * (n + lanes) + 1) + lanes) * lanes, dtype)


def transform_along(
    x: Host, axis: int, plan: tuple[Host, Host, Host], *, inverse: bool, threads: int
) -> None:
    """Transform a contiguous array along one axis, in place."""
    n, width = x.shape[axis], math.prod(x.shape[axis + 1 :])
    # Two vectors are transformed together, and which two must not depend on the threads.
    strip = 2 * n * (BYTES // x.itemsize if width == 1 else width)
    flat, share = x.reshape(-1), -(-x.size // (strip * threads)) * strip

    def run(start: int) -> None:
        own, work = flat[start : start + share], work_for(n, x.dtype)
        if width == 1:
            transform(own, own, plan, work, inverse)
        else:
            transform_columns(own, width, plan, work, inverse)

    thread_map(run, range(0, x.size, share), threads)
