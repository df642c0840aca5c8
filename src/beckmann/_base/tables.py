"""Tables that stay on their device between solves, since an upload makes the host wait."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import numpy as np

from beckmann._base.arrays import Array, device_of

T = TypeVar("T")

MAX_VALUES, MAX_TABLES = 2**25, 512
"""These limits on all tables together leave room for the levels of one 4096 x 4096 grid, or for
those of some twenty small ones."""

_kept: OrderedDict[tuple[Any, ...], tuple[Any, int]] = OrderedDict()
_lock = threading.Lock()


def kept(key: Hashable, make: Callable[[], T], *, like: Array, values: int) -> T:
    """What `make` gives for the dtype and device of `like`, made once while there is room.

    It holds about this many `values`, which nobody may change. NumPy needs no upload, so nothing
    is kept for it.
    """
    if isinstance(like, np.ndarray) or device_of(like) is None or values > MAX_VALUES:
        return make()
    entry = key, type(like), str(like.dtype), str(like.device), like.ndim
    with _lock:
        if entry in _kept:
            _kept.move_to_end(entry)
            return cast("T", _kept[entry][0])
    table = make()
    if device_of(like[(slice(0, 1),) * like.ndim] * 1) is None:  # A compiler is tracing.
        return table
    with _lock:
        _kept[entry] = table, values
        while len(_kept) > MAX_TABLES or sum(size for _, size in _kept.values()) > MAX_VALUES:
            _kept.popitem(last=False)
    return table
