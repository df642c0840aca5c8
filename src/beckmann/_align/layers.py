"""The inputs, and the maps of walls and cost, on one grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from beckmann._align.axes import without_single_axes
from beckmann._align.plan import Alignment, plan_alignment
from beckmann._base.arrays import Host
from beckmann._read import Raster
from beckmann._read.request import dimensions


@dataclass(frozen=True)
class Layer:
    """One file, and its way to the common grid."""

    raster: Raster
    steps: tuple[tuple[Alignment, int], ...]
    """Each alignment that it goes through, with its number there."""

    def values(self) -> Host:
        """With 0 where it has none."""
        return self._moved(self.raster.values)

    def covered(self) -> Host:
        """Whether each cell is one of the file's."""
        return self._moved(np.ones(self.raster.values.shape, np.uint8)) > 0

    def known(self) -> Host:
        """Whether each cell is one of the file's, and neither no-data nor NaN."""
        known = ~np.isnan(self.raster.values)
        if (missing := self.raster._missing) is not None:
            known &= ~missing
        return self._moved(known.astype(np.uint8)) > 0

    def _moved(self, array: Host) -> Host:
        for alignment, k in self.steps:
            array = alignment.apply(k, array)
        return array


@dataclass(frozen=True)
class Layers:
    """All files of a command."""

    grid: Raster
    """The common grid, with dummy values. Axes before the last `ndim`, if any, are a batch."""
    ndim: int
    positions: Host | None
    """Those of the cells of an uneven line."""
    note: str
    inputs: list[Layer]
    maps: dict[str, Layer]


def align(
    inputs: Sequence[Raster], maps: dict[str, Raster], *, ndim: int | None, **how: Any
) -> Layers:
    """Find the common grid. Every item of a batch shares the maps."""
    apart = bool(maps and ndim and ndim < min(raster.values.ndim for raster in inputs))
    first = last = plan_alignment([*inputs, *(() if apart else maps.values())], **how)
    ndim = min(ndim or 3, first.grid.values.ndim)
    _check_batch(first, inputs, ndim)
    if apart:
        shape = first.grid.values.shape
        item = np.broadcast_to(0.0, (1,) * (len(shape) - ndim) + shape[-ndim:])
        grid, _ = without_single_axes(replace(first.grid, values=item), ndim)
        last = plan_alignment([grid, *maps.values()], **how)
    then = ((last, 0),) if apart else ()
    return Layers(
        grid=last.grid,
        ndim=ndim,
        positions=last.positions,
        note="; ".join(filter(None, [first.note, last.note if apart else ""])),
        inputs=[Layer(raster, ((first, k), *then)) for k, raster in enumerate(inputs)],
        maps={
            name: Layer(raster, ((last, k),))
            for k, (name, raster) in enumerate(maps.items(), 1 if apart else len(inputs))
        },
    )


def _check_batch(alignment: Alignment, inputs: Sequence[Raster], ndim: int) -> None:
    """Padding along an axis of the batch would make up items without mass."""
    batch = alignment.grid.values.shape[:-ndim]
    for k, raster in enumerate(inputs):
        if (own := alignment.covered(k)[:-ndim]) != batch:
            raise ValueError(
                f"--ndim {ndim} compares layer with layer, but {raster.path} has {dimensions(own)} "
                f"of the {dimensions(batch)} layers that the files cover; crop them to the same "
                "layers, or omit --ndim"
            )
