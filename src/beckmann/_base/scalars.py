"""Formulas on one number per item, which for a single item are quicker in plain floats."""

import math
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from beckmann._base.arrays import Host

_FLOATS = SimpleNamespace(maximum=max, minimum=min, log=math.log, log1p=math.log1p)


def item_by_item(formula: Callable[..., Sequence[Any]], *columns: Host) -> Sequence[Host]:
    """Apply `formula(functions, *columns)`, where `functions` has the few that it may call."""
    if len(columns[0]) == 1:
        values = [column.item() for column in columns]
        if math.isfinite(sum(values)):
            return [*np.array(formula(_FLOATS, *values))[:, None]]
    return formula(np, *columns)
