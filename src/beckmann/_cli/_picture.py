"""`--plot`: the solution in the files' own coordinates."""

from pathlib import Path
from typing import Any

from beckmann._align.axes import axes_of, letter_of
from beckmann._base.errors import require
from beckmann._cli._arguments import Job
from beckmann._cli._output import replacing
from beckmann._plot import Axis, draw, plain_axes, with_unit
from beckmann._solve.result import Result

FORMATS = ("png", "jpg", "jpeg", "svg", "pdf")


def _format(path: Path) -> str:
    return path.suffix[1:].lower()


def new_figure(path: Path) -> Any:
    """A figure that needs no display. Asked for before solving, so that errors come early."""
    if _format(path) not in FORMATS:
        raise ValueError(f"--plot {path} is no known picture format; end it in .png, .svg or .pdf")
    return require("matplotlib.figure", "plot", "--plot").Figure()


def write_picture(path: Path, figure: Any, result: Result, job: Job) -> None:
    """Draw and save."""
    draw(figure, result, 0, _map_axes(job) or plain_axes(result.spacing, job.unit), job.unit)
    with replacing(path) as file:
        figure.savefig(file, format=_format(path), dpi=110)


def _map_axes(job: Job) -> list[Axis]:
    """The coordinates of a map whose axes run along x and y, so that north is up."""
    grid = job.located
    if not (grid and grid._directions and grid.values.ndim == 2) or grid._world:
        return []
    axes = []
    for axis, h, direction in zip(axes_of(grid, 1.0), grid.spacing, grid._directions, strict=True):
        letter = letter_of(direction)
        if axis.places is not None and letter in (0, 1):
            label = with_unit("xy"[letter], job.unit)
            axes.append(Axis(label, axis.sign * h, float(axis.places[0]), upwards=True))
    return axes if len(axes) == 2 and job.options.ndim != 1 else []
