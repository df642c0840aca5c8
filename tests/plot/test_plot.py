"""Pictures: arrows run from a to b, the right way up, in the user's units."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver

import beckmann
from beckmann._engine.solution import result_of
from beckmann._plot import draw
from beckmann._plot.axes import Ruler
from beckmann._problem.options import Positions
from oracles import blob, pair


def arrows(ax):
    return next(x for x in ax.collections if isinstance(x, Quiver))


def test_arrows_point_from_a_to_b_on_the_screen():
    a, b = blob((30, 60), (8, 15), 3), blob((30, 60), (20, 45), 3)
    figure = beckmann.plot(beckmann.solve(a, b, spacing=(2, 0.5)), unit="mm", figure=Figure())
    ax = figure.axes[0]
    quiver = arrows(ax)
    direction = np.array([quiver.U.sum(), quiver.V.sum()])
    np.testing.assert_allclose(
        direction / np.hypot(*direction), np.array([15, 24]) / np.hypot(15, 24), atol=0.02
    )
    right, up = ax.transData.transform(direction) - ax.transData.transform((0, 0))
    assert quiver.angles == "xy"
    assert right > 0 > up
    assert ax.images[0].get_extent() == pytest.approx([-0.25, 29.75, 59, -1])
    assert ax.images[0].get_array()[8, 15] > 0
    assert "mm" in ax.get_xlabel()


@pytest.mark.parametrize(
    ("shape", "images", "lines"), [((9,), 0, 3), ((1, 9), 0, 3), ((5, 6, 7), 6, 0)]
)
def test_lines_and_volumes(shape, images, lines, tmp_path):
    figure = beckmann.plot(beckmann.solve(*pair(0, shape)), figure=Figure())
    figure.savefig(tmp_path / "figure.png")
    assert sum(bool(ax.images) for ax in figure.axes) == images
    assert sum(bool(ax.lines) for ax in figure.axes) == lines


def test_an_item_of_a_batch_even_if_nothing_moves():
    a, b = pair(1, (2, 6, 7))
    b[1] = a[1]
    s = beckmann.solve(a, b, ndim=2)
    with pytest.raises(ValueError, match="item"):
        beckmann.plot(s)
    assert not beckmann.plot(s, item=1, figure=Figure()).axes[0].collections
    assert arrows(beckmann.plot(s, item=0, figure=Figure()).axes[0]).N > 0


@pytest.mark.parametrize(
    ("shape", "step", "west"),
    [((18, 36), 1111.95, -19459.0), ((30, 30), 0.0025, -122.4575), ((40, 12), 30.0, 4512345.0)],
)
def test_ticks_do_not_collide(shape, step, west):
    axes = [
        Ruler(label="y", step=-step, start=40.0, upwards=True),
        Ruler(label="x", step=step, start=west, upwards=True),
    ]
    result = result_of(beckmann.solve(*pair(0, shape), spacing=step))
    figure = draw(Figure(), result, 0, axes, "")
    figure.draw_without_rendering()
    for ax in figure.axes:
        low, high = ax.get_xlim()
        shown = [x for x in ax.get_xticklabels() if low <= x.get_position()[0] <= high]
        boxes = [x.get_window_extent().padded(3) for x in shown]
        assert len(boxes) >= 2
        assert not any(left.overlaps(right) for left, right in pairwise(boxes))


def test_an_uneven_line_is_drawn_at_its_positions():
    positions = (1.0, 2.0, 10.0, 100.0)
    solution = beckmann.solve(*pair(0, (4,)), spacing=Positions(positions))
    for ax in beckmann.plot(solution, figure=Figure()).axes:
        assert tuple(ax.lines[-1].get_xdata()) == positions


@pytest.mark.parametrize(
    ("spacing", "label", "limits"), [("coords", "x (km)", (9, 17)), (3, "along x", (-1.5, 10.5))]
)
def test_labelled_inputs_name_the_plot(spacing, label, limits):
    x = ("x", [10.0, 12, 14, 16], {"units": "km"})
    a = xr.DataArray(np.eye(4), {"y": ("y", *x[1:]), "x": x}, name="rain")
    s = beckmann.solve(a, (1 - a).rename("$snow"), spacing=spacing, backend="numpy")
    figure = beckmann.plot(pickle.loads(pickle.dumps(s)), figure=Figure())
    assert figure.get_suptitle().splitlines()[1:] == ["a: rain", "b: $snow"]
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_xlim()) == (label, limits)
