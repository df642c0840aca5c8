"""Levels that are too small to fill a device run on the host, and hand their state over."""

from typing import Any

import numpy as np

from beckmann._base.arrays import Array
from beckmann._base.batches import tree_map
from beckmann._solvers.iterative.stage import Stage


def uploaded(state: Any, *, target: Stage) -> Any:
    """A state from the host with its grids on a stage's device, sent there in one piece."""
    grids: list[Array] = []
    tree_map(lambda x: grids.append(x) if x.ndim == target.like.ndim else None, state)
    dtype = np.float32 if target.like.dtype == target.backend.xp.float32 else np.float64
    packed = np.concatenate([x.ravel() for x in grids], dtype=dtype)
    sent, start = target.backend.from_numpy(packed, target.like.device), 0

    def unpack(x: Array) -> Array:
        nonlocal start
        if x.ndim != target.like.ndim:
            return x
        start += x.size
        return target.backend.xp.reshape(sent[start - x.size : start], x.shape)

    return tree_map(unpack, state)
