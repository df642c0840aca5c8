"""Checks of single arguments. Each error names the argument and a remedy."""

import math
import operator
from collections.abc import Collection
from numbers import Real
from typing import Any

from beckmann._base.errors import InputError
from beckmann._base.messages import option_named


def choice(name: str, value: object, allowed: Collection[str]) -> None:
    """Check that `value` is one of some names."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(
            f"{name}={value!r} is not known; use one of {', '.join(map(repr, allowed))}"
        )


def _is_number(value: Any) -> bool:
    return not isinstance(value, bool) and (
        isinstance(value, Real) or getattr(value, "shape", 1) == ()
    )


def positive(name: str, value: Any, example: str) -> float:
    """`value` as a finite positive float."""
    if not _is_number(value):
        raise TypeError(f"{name} must be a positive number, {example}; got {value!r}")
    if not 0 < float(value) < math.inf:
        raise InputError(
            "{option} must be positive and finite, {example}; got {value!r}",
            option=option_named(name),
            example=example,
            value=value,
        )
    return float(value)


def fraction(name: str, value: Any) -> float:
    """`value` as a float from 0 to 1."""
    if not _is_number(value):
        raise TypeError(f"{name} must be one number from 0 to 1, such as 0.5; got {value!r}")
    if not 0 <= float(value) <= 1:
        raise ValueError(f"{name} must lie from 0 to 1, such as 0.5; got {value!r}")
    return float(value)


def count(name: str, value: Any) -> int | None:
    """`value` as a positive integer, or None."""
    if value is None:
        return None
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be a positive integer or None, got {value!r}")
    if value < 1:
        raise InputError(
            "{option} must be at least 1, or `None|left out` for the default; got {value!r}",
            option=option_named(name),
            value=value,
        )
    return operator.index(value)
