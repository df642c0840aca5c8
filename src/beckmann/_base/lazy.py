"""Arrays whose values are yet to be computed by Dask."""

import importlib
import itertools
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from numbers import Integral
from typing import Any

import numpy as np

from beckmann._base.machine import check_memory, free_memory


def is_lazy(x: Any) -> bool:
    """Whether `x` is a Dask collection, or a DataArray of one."""
    return hasattr(x, "__dask_graph__") and x.__dask_graph__() is not None


def has_size(x: Any) -> bool:
    """Whether the size of a lazy array is known."""
    return isinstance(getattr(x, "nbytes", None), Integral)


def is_stored(x: Any) -> bool:
    """Whether `x` is a memory map, or a Dask array of known shape."""
    return isinstance(x, np.memmap) or (hasattr(x, "to_delayed") and is_lazy(x) and has_size(x))


def waiting_on_a_cluster() -> AbstractContextManager[object]:
    """A context in which a task of a cluster gives up its thread to the tasks that it waits for."""
    from distributed.worker import thread_state
    from distributed.worker_client import worker_client

    return worker_client() if hasattr(thread_state, "start_time") else nullcontext()


def compute_all(work: Sequence[Any], tell: Callable[[int, int], None]) -> list[Any]:
    """The results of functions and of Dask's delayed calls, on whichever scheduler is active.

    `tell` hears, on this thread, how many are done and how many there are.
    """
    done, lazy, by_id = itertools.count(1), [x for x in work if is_lazy(x)], {}
    for call in (x for x in work if not is_lazy(x)):
        by_id[id(call)] = call()
        tell(next(done), len(work))
    if not lazy:
        return list(by_id.values())
    dask: Any = importlib.import_module("dask")

    client: Any = getattr(dask.base.get_scheduler(collections=lazy), "__self__", None)
    if hasattr(client, "gather"):
        from distributed import as_completed

        futures = client.compute(lazy)
        try:
            with waiting_on_a_cluster():
                for future in as_completed(futures, loop=client.loop):
                    if future.status == "error":
                        future.result()
                    tell(next(done), len(work))
            results = client.gather(futures)
        finally:
            client.cancel(futures)
    else:
        keys, kind = {x.key for x in lazy}, importlib.import_module("dask.callbacks").Callback

        def count(key: object, *_: object) -> None:
            if key in keys:
                tell(next(done), len(work))

        hooks = [*kind.active, kind(posttask=count)._callback]  # noqa: SLF001 - What `get` takes.
        results = dask.compute(*lazy, callbacks=hooks)
    by_id |= zip(map(id, lazy), results, strict=True)
    return [by_id[id(x)] for x in work]


def computed(name: str, x: Any) -> Any:
    """Compute the argument `name` if it is lazy, and refuse it if its values cannot fit."""
    if not is_lazy(x):
        return x
    if has_size(x):
        subject = f"the values of {name}, with shape {x.shape},"
        check_memory(subject, x.nbytes, free_memory(), remedy="take a part, or coarsen it")
    try:
        return x.compute()
    except Exception as error:
        error.add_note(f"This happened while Dask computed {name}.")
        raise
