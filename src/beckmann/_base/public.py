"""Giving a class the module that users import it from."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T", bound=type)


def public(module: str) -> Callable[[T], T]:
    """A class decorator. Pickles and tracebacks then name `module`, so the source may move."""

    def rename(cls: T) -> T:
        cls.__module__ = module
        return cls

    return rename
