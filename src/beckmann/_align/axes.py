"""Which axis of one input is which of another, and the refusal of inputs that do not match."""

from collections.abc import Sequence

import numpy as np

from beckmann._base.errors import InputError
from beckmann._base.messages import Message
from beckmann._raster.placement import Directions

PARALLEL = 1e-3
"""By how much the components of two unit vectors of one direction may differ."""
RESAMPLE = "resample one onto the other's grid"


class Mismatch(InputError):
    """Cells that cannot be matched by where they are. The `remedy` is a template of a `Message`."""

    def __init__(self, fault: str, remedy: str) -> None:
        super().__init__("{fault}; {remedy}", fault=fault, remedy=Message(remedy))
        self.fault = fault


def differ(
    what: str, first: tuple[str, str], other: tuple[str, str], remedy: str = RESAMPLE
) -> Mismatch:
    """The refusal of two inputs, each given as its name and what it has."""
    return Mismatch(f"the {what} differ: {' has '.join(first)}, {' has '.join(other)}", remedy)


def order_by_direction(frame: Directions, own: Directions) -> tuple[int, ...] | None:
    """For each axis of `frame`, the one of `own` that runs with or against it."""
    cosines = np.array(frame) @ np.array(own).T
    order = np.abs(cosines).argmax(axis=1)
    turned = np.array(own)[order] * np.sign(cosines[np.arange(len(order)), order])[:, None]
    if len(set(order)) < len(order) or not np.allclose(turned, frame, 0, PARALLEL):
        return None
    return tuple(order.tolist())


def order_by_name(frame: Sequence[str], own: Sequence[str]) -> tuple[int, ...]:
    """Axes of one name pair up, and the others keep their order."""
    if len({name.lower() for name in own}) == len(own):
        frame, own = [name.lower() for name in frame], [name.lower() for name in own]
    if len(set(frame)) < len(frame) or len(set(own)) < len(own):
        return tuple(range(len(own)))
    others = (j for j, name in enumerate(own) if name not in frame)
    return tuple(own.index(name) if name in own else next(others) for name in frame)


def described(directions: Directions) -> str:
    """Such as "axes along -y, +x"."""

    def name(vector: tuple[float, ...]) -> str:
        parts = [(c, letter) for c, letter in zip(vector, "xyz", strict=True) if abs(c) >= 5e-4]
        if len(parts) == 1:
            return ("+" if parts[0][0] > 0 else "-") + parts[0][1]
        return "".join(f"{c:+.3f}{letter}" for c, letter in parts)

    return "axes along " + ", ".join(map(name, directions))
