"""`--plot`: the solution in the files' own coordinates."""

from pathlib import Path
from typing import Any

from beckmann._base.errors import require
from beckmann._cli._job import Job
from beckmann._cli._kinds import DPI
from beckmann._cli._output import is_stream, replacing
from beckmann._plot import draw
from beckmann._plot.axes import Ruler, with_unit
from beckmann._raster.axes import axes_of
from beckmann._raster.raster import stated
from beckmann._solve.result import Result

FORMATS = ("png", "jpg", "jpeg", "svg", "pdf")


def _format(path: Path) -> str:
    """That of the suffix, or PNG for a pipe or device without one."""
    return "png" if is_stream(path) and not path.suffix else path.suffix[1:].lower()


def new_figure(path: Path) -> Any:
    """A figure that needs no display. Asked for before solving, so that errors come early."""
    if _format(path) not in FORMATS:
        raise ValueError(f"--plot {path} is no known picture format; end it in .png, .svg or .pdf")
    return require("matplotlib.figure", "plot", "--plot").Figure()


def write_picture(path: Path, figure: Any, result: Result, job: Job) -> None:
    """Draw and save."""
    # A matplotlibrc that crops pictures would change the width by which we know ours.
    with require("matplotlib", "plot", "--plot").rc_context({"savefig.bbox": "standard"}):
        draw(figure, result, 0, _map_axes(job), job.unit)
        with replacing(path) as file:
            figure.savefig(file, format=_format(path), dpi=DPI)


def _map_axes(job: Job) -> list[Ruler]:
    """The coordinates of a map whose axes run along x and y, so that north is up."""
    grid = job.located
    if not grid or grid.values.ndim != 2 or stated(grid).world or job.options.ndim == 1:
        return []
    axes = []
    for axis, h in zip(axes_of(grid), grid.spacing, strict=True):
        if axis.places is not None and axis.letter in (0, 1):
            label, start = with_unit("xy"[axis.letter], job.unit), float(axis.places[0])
            axes.append(Ruler(label=label, step=axis.sign * h, start=start, upwards=True))
    return axes if len(axes) == 2 else []
