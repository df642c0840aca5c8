"""Values that are valid mass, but were probably not meant as such."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import MassWarning, warn
from beckmann._raster.raster import Raster, colours_of
from beckmann._read.request import Request
from beckmann._read.stored import LUMINANCE, Stored

_USUAL_MARKERS = r"3276[678]|6553[45]|214748364[678]|429496729[45]|9{3,}(\.9+)?"
"""The ends of the 16- and 32-bit integers, and rows of nines."""
_LEAST_MARKER = 999  # The shortest of those. 255 is as often white, or true.
_HUGE = 1e20  # CMIP's fill value. From here on, one cell is enough.
_USUAL_GAP, _OTHER_GAP = 2, 1000
"""How many times all other values a marker is. Saturated pixels have neighbours just below."""
_TWINS = 0.999  # Markers come in pairs, as 65535 and 65534 do.
_MUCH = 0.1  # Of the mass.
_PAPER, _INK, _MOSTLY = 0.8, 0.5, 2 / 3
"""Of white: the least that paper has and the most that ink has. Of the cells: those of paper."""
_SAMPLE = 2**16  # Cells, which give a share to within 1%.
_THUMBNAIL = 16  # Blocks along each axis.
_VISIBLE, _HARDLY = 0.05, 0.1
"""Colours differ by this share of their size, and luminance by under this share of that."""


def examined(raster: Raster, stored: Stored, request: Request) -> Raster:
    """Note what to warn of in a whole grid, and keep what `compare_colours` needs."""
    mass = raster.values.reshape(-1)
    sample = mass[:: mass.size // _SAMPLE | 1]
    if doubt := _marker(mass, sample, stored) or (
        not request.invert and _ink(mass, sample, stored)
    ):
        request.warn(doubt, MassWarning)
    return (
        replace(raster, _colours=_thumbnail(raster, stored, request)) if stored.colour else raster
    )


def _marker(mass: NDArray[Any], sample: NDArray[Any], stored: Stored) -> str:
    """One value, far from all others, may be no-data that the file does not declare."""
    if stored.colour or stored.values.dtype.itemsize == 1:
        return ""
    at = max(mass.argmax(), mass.argmin(), key=lambda i: abs(float(mass[i])))
    top, marker = abs(float(mass[at])), stored.values.flat[at]
    if not (0 < top < np.inf and abs(float(marker)) >= _LEAST_MARKER):
        return ""
    text = str(marker).removesuffix(".0")
    gap = _USUAL_GAP if re.fullmatch(_USUAL_MARKERS, text.lstrip("-")) else _OTHER_GAP
    for part in (sample, mass):  # The sample clears nearly every grid.
        sizes = np.abs(part, dtype=np.result_type(part, np.float32))
        second = float((sizes * (sizes < _TWINS * top)).max())
        if second * gap > top:
            return ""
    count = int(np.count_nonzero(mass == mass[at]))
    share = count * top / sizes.sum(dtype=np.float64)
    is_mask = second <= sizes.min()
    if is_mask or share < _MUCH or (count == 1 and top < _HUGE):
        return ""
    return (
        f"{share:.0%} of its mass is in cells of {text}, far from all its other values; if that "
        f"marks missing data, pass nodata={text}"
    )


def _ink(mass: NDArray[Any], sample: NDArray[Any], stored: Stored) -> str:
    white = stored.white if (stored.scale, stored.offset) == (1, 0) else None
    if not white or np.mean(sample >= _PAPER * white) < _MOSTLY or mass.min() > _INK * white:
        return ""
    return "it is dark on white, so the background is the mass; if dark is mass, pass invert=True"


def _thumbnail(raster: Raster, stored: Stored, request: Request) -> NDArray[Any] | None:
    """The colours summed over blocks, at a luminance of 1 in all."""
    colours = stored.values
    if request.invert:
        colours = (stored.white or colours.max()) - colours
    if not raster.values.all():
        colours = np.where(raster.values[..., None] > 0, colours, 0)
    for axis, size in reversed(list(enumerate(raster.values.shape))):
        starts = np.arange(_THUMBNAIL) * size // _THUMBNAIL
        colours = np.add.reduceat(colours, starts, axis, np.float32)
    total = (colours @ LUMINANCE).sum()
    return colours / total if total > 0 else None


def compare_colours(rasters: Sequence[Raster]) -> None:
    """Say that colour is left out, and warn if little else tells two pictures apart."""
    coloured = [(x.path, own) for x in rasters if (own := colours_of(x)) is not None]
    if not any(np.ptp(x, axis=-1).any() for _, x in coloured):
        return
    alike = [(name, x.reshape(-1, 3)) for name, x in coloured if x.ndim == coloured[0][1].ndim]
    colours = np.stack([x for _, x in alike])
    for i, (name, own) in enumerate(alike):
        change = colours[i + 1 :] - own
        in_colour = np.linalg.norm(change, axis=(1, 2)) / np.sqrt(3)
        unseen = np.linalg.norm(change @ LUMINANCE, axis=1) < _HARDLY * in_colour
        unseen &= in_colour > _VISIBLE * np.linalg.norm(own @ LUMINANCE)
        if unseen.any():
            warn(
                f"{name} and {alike[i + 1 + int(unseen.argmax())][0]} differ in colour but hardly "
                "in luminance, which alone is compared; save the channel that matters on its own",
                MassWarning,
            )
            return
    if len(alike) < len(rasters) or (colours != colours[0]).any():
        logging.getLogger("beckmann").info("the colours differ, and only luminance is compared")
