"""The regular steps that stored or printed coordinates lie on."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

CONVINCING = 8
"""From this many numbers on, they are unlikely to run in equal steps by chance."""
EXACT = 1e-6
"""In steps: above the noise of float64 arithmetic, below anything that a distance shows."""
ROUNDED = 0.02
"""In steps: how far printing or float32 may have moved a coordinate."""
DRIFT = 1e-8
"""Tables give their step to nine digits, which places a far cell less well."""
_MAX_PARTS = 10_000
"""Points that need a lattice finer than this, against the step they show, are on none."""
_SHORT_AXIS = 4096
"""Up to this many cells, refining a lattice is preferred to rounding coordinates onto it."""


def off_lattice(position: NDArray[Any]) -> NDArray[Any]:
    """How far each position, in steps, is from a whole one."""
    return np.abs(position - np.rint(position))


class Lattice(NamedTuple):
    """The places start, start + step, ... The step of a single place is 0."""

    start: float
    step: float
    size: int

    def cells(self, places: NDArray[Any]) -> NDArray[np.intp]:
        """The cell that each place is in."""
        position = places - self.start
        position /= self.step or 1.0
        return np.rint(position, out=position).astype(np.intp)

    def misfit(self, places: NDArray[Any]) -> NDArray[Any]:
        """How many steps each place is from the nearest centre."""
        return off_lattice((places - self.start) / (self.step or 1.0))


def counts(places: NDArray[Any]) -> bool:
    """Whether labels count up from 0 or 1, as programs number rows that have no names."""
    return places[0] in (0, 1) and np.array_equal(places, places[0] + np.arange(len(places)))


def distinct(places: NDArray[Any]) -> NDArray[Any]:
    """The places, rising, without those that differ by float64 noise alone."""
    found = np.unique(places)
    return found[np.diff(found, prepend=-np.inf) > 1e-12 * np.abs(found).max()]


def by_least_gap(places: NDArray[Any]) -> Lattice:
    """The lattice on which the nearest of some distinct places are neighbours."""
    if len(places) < 2:
        return Lattice(float(places[0]), 0.0, 1)
    gaps = np.diff(places)
    # Printed coordinates are rounded, so the step is refined over the whole extent.
    return _spanning(places, np.rint(gaps / gaps[gaps < 1.1 * gaps.min()].mean()).sum())


def _spanning(places: NDArray[Any], steps: float) -> Lattice:
    return Lattice(float(places[0]), float((places[-1] - places[0]) / steps), int(steps) + 1)


def fit_line(places: NDArray[Any]) -> Lattice | None:
    """The lattice of a line's distinct places, if no more than rounding keeps them off it."""
    lattice = by_least_gap(places)
    off = lattice.misfit(places).max()
    near = len(places) >= CONVINCING and off <= ROUNDED
    return lattice if off <= EXACT or (near and _misprinted(places, lattice)) else None


def fit(places: NDArray[Any], most: int) -> Lattice | None:
    """The coarsest lattice through distinct places: its step divides all their gaps.

    A step below the least gap must give at most `most` cells.
    """
    lattice = by_least_gap(places)
    off = lattice.misfit(places).max()
    near = lattice if off <= ROUNDED else None
    fractions = bool((places % 1).any())
    if off <= EXACT or (
        near and (len(places) >= CONVINCING or (fractions and _misprinted(places, lattice)))
    ):
        return lattice
    extent = places[-1] - places[0]
    ratio = extent / np.diff(places).min()
    counts = np.rint(ratio * np.arange(1, int(most / ratio) + 1))
    while counts.size:  # Each place that does not fit strikes out the counts that miss it.
        finer = _spanning(places, counts[0])
        misfit = finer.misfit(places)
        if misfit.max() <= EXACT:
            return finer
        position = counts[1:] * ((places[misfit.argmax()] - places[0]) / extent)
        counts = counts[1:][off_lattice(position) <= EXACT]
    return near


def parts_of_step(positions: NDArray[Any], *, exact: bool) -> int:
    """Into how few parts a known step must be cut to reach these positions, given in steps.

    Unless `exact`, they may have been rounded. If no cut reaches them, the step stays whole.
    """
    tries = [(min(max(_SHORT_AXIS / np.ptp(positions), 1), _MAX_PARTS), EXACT, 0)]
    if not exact:  # The finer a lattice, the likelier it is near by chance.
        tries += [(16, ROUNDED, 2), (_MAX_PARTS, EXACT, 0)]
    for most, tolerance, power in tries:
        for parts in range(1, int(most) + 1):
            scaled = positions * parts
            if (off_lattice(scaled) <= tolerance / parts**power + DRIFT * np.abs(scaled)).all():
                return parts
    return 1


def _misprinted(places: NDArray[Any], lattice: Lattice) -> bool:
    """Whether the places miss the lattice by no more than their last digit, or float32's."""
    digits = next((d for d in range(12) if (np.round(places, d) == places).all()), 12)
    slack = max(10.0**-digits, np.finfo(np.float32).eps * np.abs(places).max())
    return bool(lattice.misfit(places).max() * lattice.step <= slack)
