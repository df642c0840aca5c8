"""Pictures of walls, seams and spheres."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver

import beckmann
from oracles import blob


def drawn(a, b, domain, **options):
    figure = beckmann.plot(beckmann.solve(a, b, domain=domain, **options), figure=Figure())
    ax = figure.axes[0]
    return ax, next((x for x in ax.collections if isinstance(x, Quiver)), None)


def test_walls_are_grey_and_bear_no_arrow():
    walls = np.zeros((72, 72), bool)
    walls[:55, 34:38] = True
    a, b = (blob(walls.shape, (20, x), 6) for x in (15, 57))
    ax, arrows = drawn(a, b, beckmann.Grid(walls=walls), tol=1e-2)
    (image,) = ax.images
    assert (image.get_array().mask == walls).all()
    red, green, blue, alpha = image.cmap.get_bad()
    assert red == green == blue < alpha == 1
    assert not walls[np.round(arrows.Y).astype(int), np.round(arrows.X).astype(int)].any()
    assert arrows.Y.max() >= 55


def test_a_line_shows_its_walls_and_its_seam():
    a, b, walls = np.eye(10)[[8, 1, 4]]
    ax, _ = drawn(a, b, beckmann.Grid(periodic=True, walls=walls))
    (span,) = ax.patches
    ends = ax.transData.inverted().transform(span.get_window_extent())[:, 0]
    assert ends == pytest.approx([3.5, 4.5])
    x, flux = ax.figure.axes[-1].lines[-1].get_data()
    assert (x[0], x[-1]) == (-0.5, 9.5)
    assert flux[[0, 5, -1]] == pytest.approx([1, 0, 1])


def test_arrows_cross_a_seam():
    a, b = np.zeros((2, 8, 12))
    a[3, 11] = b[3, 0] = 1
    _, arrows = drawn(a, b, beckmann.Grid(periodic=True))
    assert sorted(arrows.X) == [0, 11]
    assert (arrows.U > 0).all()


@pytest.mark.parametrize("north", [1, -1])
@pytest.mark.parametrize("east", [1, -1])
def test_a_sphere_is_a_map_with_true_bearings(north, east):
    lat = (54 + 12 * np.linspace(0, 1, 40) ** 1.3)[::north]
    lon = np.linspace(-12, 12, 40)[::east]
    # At 60 degrees north, this is as far east as north.
    a, b = (np.exp(-((lat[:, None] - 60 - s) ** 2) - (lon / 2 - s) ** 2) for s in (-2, 2))
    ax, arrows = drawn(a, b, beckmann.Sphere(lat, lon % 360, density=True), tol=1e-2)
    assert not ax.xaxis_inverted()
    assert not ax.yaxis_inverted()
    rows = np.asarray(ax.collections[0].get_coordinates())[:, 0, 1]
    assert rows[1:-1] == pytest.approx((lat[1:] + lat[:-1]) / 2)
    bearing = np.degrees(np.arctan2(arrows.U.sum(), arrows.V.sum() * ax.get_aspect()))
    assert bearing == pytest.approx(45, abs=4)
