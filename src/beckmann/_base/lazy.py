"""Arrays whose values are yet to be computed by Dask."""

from numbers import Integral
from typing import Any

from beckmann._base.machine import check_memory, free_memory


def is_lazy(x: Any) -> bool:
    """Whether `x` is a Dask collection, or a DataArray of one."""
    return hasattr(x, "__dask_graph__") and x.__dask_graph__() is not None


def has_size(x: Any) -> bool:
    """Whether the size of a lazy array is known."""
    return isinstance(getattr(x, "nbytes", None), Integral)


def computed(name: str, x: Any) -> Any:
    """`x` with its values in memory, if they fit."""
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
