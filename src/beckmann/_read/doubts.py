"""Values that are valid mass, but were probably not meant as such."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import MassWarning, notify, warn
from beckmann._base.messages import Message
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
_BYTE_MARKER, _NEARLY, _FEW = 255, 240, 0.01
"""In a grid of bytes, the marker has under `_FEW` times its own cells from `_NEARLY` up."""
_HALF, _LEAST_CELLS = 0.5, 100
"""That marker fills this share of the rim, in a grid of at least so many cells."""
_SAMPLE = 2**16  # Cells, which give a share to within 1%.
_THUMBNAIL = 16  # Blocks along each axis.
_VISIBLE, _HARDLY = 0.05, 0.1
"""Colours differ by this share of their size, and luminance by under this share of that."""


def doubt_of(raster: Raster, stored: Stored, request: Request) -> MassWarning | None:
    """The warning for a grid whose mass is probably something else, if any."""
    mass = raster.values.reshape(-1)
    sample = mass[:: mass.size // _SAMPLE | 1]
    doubt = _marker(mass, sample, stored)
    if not request.invert:
        doubt = doubt or _rim(raster.values, stored) or _ink(mass, sample, stored)
    return MassWarning(doubt) if doubt else None


def _rim(mass: NDArray[Any], stored: Stored) -> str:
    """Radar images of 8 bits often fill what lies beyond their range with 255."""
    if stored.values.dtype != np.uint8 or stored.values.ndim != 2 or mass.size < _LEAST_CELLS:
        return ""
    rim = np.concatenate([mass[0], mass[-1], mass[:, 0], mass[:, -1]])
    if np.mean(rim == _BYTE_MARKER) < _HALF:
        return ""
    counts = np.bincount(stored.values[mass > 0], minlength=_BYTE_MARKER + 1)
    # White paper and saturated pixels have neighbours just below, and a mask has no other values.
    if not counts[1:-1].any() or counts[_NEARLY:-1].sum() > _FEW * counts[-1]:
        return ""
    return Message(
        "its rim is filled with 255, far from its other values; if that marks missing data, pass "
        "`nodata=255`, and if it is dark on white, pass `invert=True`"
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
    return Message(
        "{share:.0%} of its mass is in cells of {text}, far from all its other values; if that "
        "marks missing data, pass `nodata={text}`",
        share=share,
        text=text,
    )


def _ink(mass: NDArray[Any], sample: NDArray[Any], stored: Stored) -> str:
    white = stored.white if (stored.scale, stored.offset) == (1, 0) else None
    if not white or np.mean(sample >= _PAPER * white) < _MOSTLY or mass.min() > _INK * white:
        return ""
    return Message(
        "it is dark on white, so the background is the mass; if dark is mass, pass `invert=True`"
    )


def thumbnail(raster: Raster, stored: Stored, request: Request) -> NDArray[Any] | None:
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


def compare_colours(rasters: Sequence[Raster], *, count: int) -> None:
    """Say that colour is left out, and warn if little else tells two of `count` inputs apart."""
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
                "{name} and {alike} differ in colour but hardly in luminance, which alone is "
                "compared; save the channel that matters on its own",
                MassWarning,
                name=name,
                alike=alike[i + 1 + int(unseen.argmax())][0],
            )
            return
    if len(alike) < count or (colours != colours[0]).any():
        notify("the colours differ, and only luminance is compared")
