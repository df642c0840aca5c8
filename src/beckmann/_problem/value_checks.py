"""Checks of the values that an input holds, judged from its extremes and its sum."""

import math
from collections.abc import Callable

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.errors import InputError
from beckmann._grid.input_passes import Summary
from beckmann._problem.inputs import Layout

MASS_ROUNDINGS = 64.0
"""The sum of even a small grid may be off by this many roundings."""


def check_values(summary: Summary, label: str | Callable[[int], str], signed: bool) -> None:
    """Refuse an input that is no mass distribution, from the min, max and sum of each item.

    A `signed` input need only be finite. `label` is its name, or gives the name of each item.
    """
    low, high, mass = summary
    if ((low >= 0) & (mass > 0) & (mass < np.inf)).all():
        return
    blank = "set such cells to 0, mask them, or declare them as no-data when reading"
    priced = "or set `unbalanced=price|--unbalanced PRICE` and do not normalize"
    negative = "has negative values, down to {low:g}; clip or shift them, as `clip=` does"
    faults = (
        (np.isinf(low) | np.isinf(high), f"contains infinity; {blank}"),
        (np.isnan(low) | (np.isnan(mass) & (low >= 0)), f"contains NaN; {blank}"),
        (low < 0, f"{negative} when reading, {priced}"),
        (high == 0, f"has no mass: every cell is 0; give it a positive value, {priced}"),
    )
    for bad, template in faults[: 2 if signed else None]:
        if bad.any():
            index = int(bad.argmax())
            name = label if isinstance(label, str) else label(index)
            raise InputError("{name} " + template, name=name, low=low[index])


def sum_rounding(layout: Layout) -> float:
    """The relative error that a sum over the grid can have in the inputs' dtype."""
    eps = layout.eps
    return min(eps * max(MASS_ROUNDINGS, math.sqrt(math.prod(layout.grid))), math.sqrt(eps) / 8)


def check_balance(masses: Host, layout: Layout) -> None:
    """Refuse two inputs whose `masses`, of shape (batch, 2), differ by more than rounding."""
    bad = masses.min(axis=1) < masses.max(axis=1) * (1 - sum_rounding(layout))
    if bad.any():
        index = int(bad.argmax())
        (a, b), (mass_a, mass_b) = layout.names, masses[index]
        raise InputError(
            "`normalize=False` needs equal masses, but {a} has {mass_a:.15g} and "
            "{b} has {mass_b:.15g}{item}; use `normalize=True` to compare shapes, "
            "`unbalanced=price|--unbalanced PRICE` to charge for the difference, or `partial=True` "
            "to leave it free",
            a=a,
            mass_a=mass_a,
            b=b,
            mass_b=mass_b,
            item=layout.item(index),
        )
