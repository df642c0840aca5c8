"""Arrays that are valid grids, but were probably meant as something else."""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._base.errors import warn

LEAST_SIDE, LEAST_PIXELS = 8, 100
"""A smaller array with three or four layers is as likely a small volume as a picture."""
LEAST_POINTS, SURELY_POINTS = 10, 50
"""Two or three columns may list points from the first number of rows, and do from the second."""
SAMPLED_VALUES = 30
SAMPLED_LINES, ROW_LIKENESS = 32, 0.7
"""In flattened images, cells a row apart differ by less than this share of those half a row apart.

The share is about 1 for noise, 2 for smooth lines, and 0.2 to 0.5 for digits of 8 x 8.
"""


def warn_of_lookalike(x: Array, ndim: int | None, *, subject: str, has_spacing: bool) -> None:
    """Warn if an array looks like a colour picture or like points, and no option says otherwise."""
    *sides, last = shape = tuple(x.shape) or (0,)
    if ndim is None and len(sides) == 2:
        depth, *sides = shape if sides[0] == 3 else (last, *sides)  # Channels may come first.
        if depth in (3, 4) and min(sides) >= LEAST_SIDE and sides[0] * sides[1] >= LEAST_PIXELS:
            warn(
                "{subject} shape {shape}, which is solved as a volume {depth} cells deep. For "
                "colour pictures, `make them grey first, as beckmann.read does with a file or a "
                "PIL image|save them as PNG or TIFF`; for sets of points, pass `each as "
                "beckmann.Points|each as a CSV file`; for a volume, pass "
                "`ndim=3|--spacing 1, or --ndim 3 where the command has it`",
                UserWarning,
                subject=subject,
                shape=shape,
                depth=depth,
            )
            return
    is_open = (ndim is None and 2 <= len(shape) <= 3) or (ndim == 2 < len(shape))
    if is_open and last in (2, 3) and shape[-2] >= LEAST_POINTS and not has_spacing:
        # Few rows are as likely a thin grid, unless they start without any whole number.
        is_fractional = type(x) is np.ndarray and np.all(np.modf(x.flat[:SAMPLED_VALUES])[0])
        if is_fractional or (len(shape) == 2 and shape[0] >= SURELY_POINTS):
            warn(
                "{subject} shape {shape}, which is solved as a grid {last} cells wide. For the "
                "coordinates of points, `pass beckmann.Points of them|save them as CSV and pass "
                "--table points`; for a grid, pass `ndim=2, or spacing=1 for a batch|--spacing 1, "
                "or --ndim 2 where the command has it`",
                UserWarning,
                subject=subject,
                shape=shape,
                last=last,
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
            "the images are solved as lines of {cells} cells, but look like flattened pictures. "
            "For pictures, reshape the stack to (-1, {side}, {side}); for lines, pass `ndim=1`",
            UserWarning,
            cells=cells,
            side=side,
        )
