"""Arrays that are valid grids, but were probably meant as something else."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.errors import warn

LEAST_SIDE, LEAST_PIXELS = 8, 100
"""A smaller array with three or four layers is as likely a small volume as a picture."""
LEAST_POINTS = 50
"""With fewer rows, two or three columns are as likely a thin grid as a list of points."""
SAMPLED_LINES, ROW_LIKENESS = 32, 0.7
"""In flattened images, cells a row apart differ by less than this share of those half a row apart.

The share is about 1 for noise, 2 for smooth lines, and 0.2 to 0.5 for digits of 8 x 8.
"""


def warn_of_lookalike(shape: Sequence[int], *, subject: str = "a and b have") -> None:
    """Warn if a shape looks like a colour picture or like points. It is for an open `ndim`."""
    *sides, last = shape or [0]
    if len(sides) == 2:
        if sides[0] == 3:  # Channels first, as in PyTorch and rasterio.
            last, *sides = shape
        if last in (3, 4) and min(sides) >= LEAST_SIDE and sides[0] * sides[1] >= LEAST_PIXELS:
            warn(
                f"{subject} shape {tuple(shape)}, which is solved as a volume {last} cells deep. "
                "For colour pictures, make them grey first, as beckmann.read does with a file or "
                "a PIL image; for a volume, pass ndim=3",
                UserWarning,
            )
    elif len(sides) == 1 and last in (2, 3) and sides[0] >= LEAST_POINTS:
        warn(
            f"{subject} shape {tuple(shape)}, which is solved as an image {last} cells wide. "
            "For the coordinates of points, pass beckmann.Points of them; "
            "for an image, pass ndim=2",
            UserWarning,
        )


def warn_of_flattened(lines: Iterable[Host]) -> None:
    """Warn if the lines of a stack look like flattened square images. It is for an open `ndim`."""
    x = np.array(list(itertools.islice(lines, SAMPLED_LINES)), dtype=float)
    side = math.isqrt(cells := x.shape[1])
    if side < LEAST_SIDE or side**2 != cells:
        return
    x /= np.abs(x).max() or 1.0
    row, half = (np.abs(x[:, lag:] - x[:, :-lag]).mean() for lag in (side, side // 2))
    if row < ROW_LIKENESS * half:
        warn(
            f"the images are solved as lines of {cells} cells, but look like flattened pictures. "
            f"For pictures, reshape the stack to (-1, {side}, {side}); for lines, pass ndim=1",
            UserWarning,
        )
