"""Arrays that are valid grids, but were probably meant as something else."""

from collections.abc import Sequence

from beckmann._base.errors import warn

LEAST_SIDE, LEAST_PIXELS = 8, 100
"""A smaller array with three or four layers is as likely a small volume as a picture."""
LEAST_POINTS = 50
"""With fewer rows, two or three columns are as likely a thin grid as a list of points."""


def warn_of_lookalike(shape: Sequence[int], *, subject: str = "a and b have") -> None:
    """Say what a shape probably means. For inputs whose `ndim` the user has left open."""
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
