"""The alignment, on rasters made by hand. The oracle is where each unit of mass is in space."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import wasserstein_distance

from alignment import plan_alignment
from beckmann import Raster

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)


def located(values, *, path="a", unit="m", directions=True, listed=False, crs=None, **axes):
    places = [np.asarray(x, float) for x in axes.values()]
    values = RNG.random([len(x) for x in places]) + 1 if values is None else np.asarray(values)
    spacing = tuple(float(np.ptp(x)) / max(len(x) - 1, 1) or 1.0 for x in places)
    letters = [{"lon": "x", "lat": "y"}.get(name, name) for name in axes]
    vectors = tuple(
        tuple((np.sign(x[-1] - x[0]) or 1.0) * (letter == other) for other in "xyz")
        for letter, x in zip(letters, places, strict=True)
    )
    origin = tuple(x[0] for x in places)
    vectors = vectors if directions else None
    return Raster(
        values, spacing, unit, origin, 0, path, vectors, listed, tuple(axes), tuple(places), crs
    )


def bare(values, path="bare"):
    return Raster(values, (1.0,) * values.ndim, "pixel", None, 0, path)


def masses(raster, values=None, scale=1):
    """Each place with its mass, whatever the order of the axes."""
    found = {}
    values = raster.values if values is None else values
    for cell in zip(*np.nonzero(values), strict=True):
        place = {
            n: x[i] * scale
            for n, x, i in zip(raster._names, raster._coordinates, cell, strict=True)
        }
        key = tuple(round(place[n] % 360 if n == "lon" else place[n], 6) for n in sorted(place))
        found[key] = found.get(key, 0) + values[cell]
    return found


def aligned(*rasters, **options):
    """Plan, and check that no mass changed its place."""
    plan = plan_alignment(rasters, **options)
    for k, raster in enumerate(rasters):
        values = plan.moves[k](raster.values)
        assert values.shape == plan.grid.values.shape
        assert masses(plan.grid, values) == pytest.approx(masses(raster))
    return plan


@pytest.mark.parametrize("directions", [True, False])
@pytest.mark.parametrize("seed", range(30))
def test_any_order_sign_and_extent(seed, directions):
    rng = np.random.default_rng(seed)
    steps = dict(zip("xyz"[: 1 + seed % 3], (0.1, 25, 3), strict=False))
    rasters = []
    for _ in range(3):
        axes = {
            str(n): (7.3 + steps[n] * (rng.integers(-5, 5) + np.arange(rng.integers(1, 5))))[
                :: rng.choice([-1, 1])
            ]
            for n in rng.permutation(list(steps))
        }
        rasters.append(located(None, directions=directions, **axes))
    assert aligned(*rasters).grid._names == rasters[0]._names


def test_inputs_that_agree_are_left_alone():
    a = located(None, y=[3, 2, 1], x=[0, 2])
    plan = plan_alignment([a, a, bare(a.values)])
    assert all(plan.moves[k](a.values) is a.values for k in range(3))
    assert (plan.note, plan.grid.spacing, plan.grid.origin) == ("", a.spacing, a.origin)


def test_dask_stays_lazy_and_leading_axes_stay():
    da = pytest.importorskip("dask.array")
    a, b = located(None, y=[0, 1], x=[0, 1, 2]), located(None, path="b", x=[4, 3], y=[1, 2, 3])
    plan = aligned(a, b)
    assert plan.note.count("b") >= 2
    assert "4 x 5" in plan.note
    lazy = plan.moves[1](da.from_array(np.stack([b.values, 2 * b.values]), chunks=1))
    assert isinstance(lazy, da.Array)
    np.testing.assert_array_equal(lazy.compute()[1], 2 * plan.moves[1](b.values))


def test_units_are_converted():
    a, b = located(None, y=[0, 500], x=[0, 500]), located(None, unit="km", y=[1, 0.5], x=[0, 0.5])
    plan = plan_alignment([a, b])
    assert masses(plan.grid, plan.moves[1](b.values)) == masses(b, scale=1000)
    assert plan.grid.unit == "m"


@pytest.mark.parametrize("spacing_given", [False, True])
@pytest.mark.parametrize(
    ("first", "other", "width"),
    [
        (range(0, 360, 10), range(-180, 180, 10), 36),
        (range(350, -10, -10), range(-180, 180, 10), 36),
        (range(340, 360, 10), range(0, 30, 10), 5),
        (range(160, 190, 10), range(-170, -150, 10), 5),
        ([350, 0, 10], range(-10, 20, 10), 3),
        (range(0, 360, 10), range(-20, 30, 10), 36),
    ],
)
def test_longitudes(first, other, width, spacing_given):
    a, b = (located(None, unit="degree", lat=[0, 10], lon=lon) for lon in (first, other))
    a = replace(a, spacing=(10.0, 10.0))
    plan = aligned(a, b, spacing_given=spacing_given)
    assert plan.grid.values.shape == (2, width)
    if len(other) < 36:  # No seam runs through a region.
        assert np.ptp(np.nonzero(plan.moves[1](b.values))[1]) == len(other) - 1


def test_a_repeated_meridian_counts_once():
    a = located(None, unit="degree", lat=[0, 90], lon=[-180, -90, 0, 90])
    b = located(a.values[:, [2, 3, 0, 1, 2]], unit="degree", lat=[0, 90], lon=range(0, 361, 90))
    plan = plan_alignment([a, b])
    np.testing.assert_array_equal(plan.moves[1](b.values), a.values)
    with pytest.raises(ValueError, match="meridian twice"):
        plan.moves[1](b.values + np.arange(5))


@pytest.mark.parametrize(
    ("first", "other", "step"),
    [([0, 6], [4, 10], 2), ([0, 100], [1, 101], 1), ([3], [10], 7), ([0.5], [0, 2, 4], 0.5)],
)
def test_listed_cells_lie_on_a_divisor(first, other, step):
    a, b = (located(None, listed=True, y=[0, 1], x=x) for x in (first, other))
    assert aligned(a, b).grid.spacing == (1, step)


def test_listed_cells_take_the_lattice_of_a_map():
    a = located(None, listed=True, y=[7], x=[10, 40])
    assert aligned(a, located(None, y=[9, 8], x=[0, 5, 10])).grid.spacing == (1, 5)
    with pytest.raises(ValueError, match="lattice"):
        plan_alignment([a, located(None, y=[9, 8], x=[0, 4, 8])])


def test_an_axis_of_length_one_may_be_absent():
    a, b = located(None, y=[0, 1], x=[0, 1]), located(None, z=[5], x=[0, 1], y=[0, 1])
    np.testing.assert_array_equal(plan_alignment([a, b]).moves[1](b.values), b.values[0].T)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_oblique_scans(order):
    turn = Rotation.from_rotvec([0.3, 0.2, -0.5]).as_matrix()
    values, sizes, zero = RNG.random((3, 4, 5)), np.array([1.0, 2, 3]), np.array([9.0, -4, 2])

    def scan(values, sizes, axes, origin):
        return Raster(
            values, tuple(sizes), "mm", tuple(origin), 0, "s", tuple(map(tuple, axes)), _world=True
        )

    # The second lacks the first slice along axis 1, and runs backwards along axis 0.
    start, order = zero + 2 * turn[0] + 2 * turn[1], list(order)
    b = scan(
        values[::-1, 1:].transpose(order), sizes[order], (turn * [[-1], [1], [1]])[order], start
    )
    plan = plan_alignment([scan(values, sizes, turn, zero), b])
    np.testing.assert_array_equal(plan.moves[1](b.values), values * (np.arange(4) > 0)[:, None])
    np.testing.assert_allclose(plan.grid.origin, zero)
    with pytest.raises(ValueError, match="axis directions differ"):
        plan_alignment([scan(values, sizes, np.eye(3), zero), b])


def test_rotated_maps():
    rows, columns = np.array([0.6, -0.8, 0]), np.array([0.8, 0.6, 0])
    values, zero = RNG.random((3, 4)), np.array([5e5, 4e6, 0])
    a = Raster(values, (10, 10), "m", (zero[1], zero[0]), 0, "a", (tuple(rows), tuple(columns)))
    start = zero + 20 * rows + 10 * columns
    b = replace(
        a,
        values=values[::-1].T,
        origin=(start[1], start[0]),
        _directions=(tuple(columns), tuple(-rows)),
    )
    np.testing.assert_array_equal(
        plan_alignment([a, b]).moves[1](b.values), np.pad(values, ((0, 0), (1, 0)))
    )


@pytest.mark.parametrize(
    ("first", "other"),
    [
        ([5, 1, 1, 2.5], [9, 0.3, 2.5]),
        ([0, 1, 2], [0.5, 2, 3.5]),
        ([100, 200], [100.5, 200.5]),
        ([3, 2, 1], [0.25, 1.25]),
        ([0, 1], [1e12, 1e12 + 1]),
    ],
)
def test_lines_keep_their_distance(first, other):
    a, b = (located(None, directions=False, mz=x) for x in (first, other))
    plan = aligned(a, b)
    assert (np.diff(plan.positions) > 0).all()
    found = wasserstein_distance(
        plan.positions, plan.positions, plan.moves[0](a.values), plan.moves[1](b.values)
    )
    assert found == pytest.approx(wasserstein_distance(first, other, a.values, b.values))


def test_uneven_latitudes_need_leave():
    a, b = (located(None, unit="degree", lat=lat, lon=[0, 1]) for lat in ([0, 1, 3], [3, 1, 0]))
    with pytest.raises(ValueError, match="not evenly spaced along lat"):
        plan_alignment([a, b])
    aligned(a, b, uneven_latitudes=True)
    aligned(a, b, spacing_given=True)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"x": [0, 2]}, "spacings differ"),
        ({"x": [0.5, 1.5]}, "origins differ"),
        ({"unit": "degree"}, "units differ"),
        ({"crs": "EPSG:32634"}, "projections differ"),
    ],
)
def test_refusals_and_what_a_spacing_overrides(change, words):
    same = {"crs": "EPSG:32633", "y": [0, 1], "x": [0, 1]}
    a, b = (
        located(None, path="one", **same),
        located(None, path="two", **same | {"y": [1, 0]} | change),
    )
    if "x" not in change:
        with pytest.raises(ValueError, match=f"{words}: one .* two [^=]*$"):
            plan_alignment([a, b])
    with pytest.warns(UserWarning, match=f"{words}.*cell by cell"):
        plan = plan_alignment([a, b], spacing_given=True)
    np.testing.assert_array_equal(plan.moves[1](b.values), b.values[::-1])


def test_one_projection_in_two_spellings():
    crs = pytest.importorskip("rasterio.crs").CRS.from_epsg(32633)
    texts = "EPSG:32633", crs.to_wkt(version="WKT1_ESRI")
    aligned(*(located(None, crs=text, y=[0, 1], x=[0, 1]) for text in texts))


def test_the_union_stays_within_max_cells():
    with pytest.raises(ValueError, match="max_cells"):
        plan_alignment([located(None, y=[0, 1], x=x) for x in ([0, 1], [1e12, 1e12 + 1])])


def test_a_bare_array_beside_a_map():
    rising, falling = (located(None, y=y, x=[0, 1, 2]) for y in ([0, 1], [1, 0]))
    with pytest.warns(UserWarning, match="where the cells of bare are"):
        plan_alignment([bare(rising.values), rising])
    with warnings.catch_warnings(action="error"):
        plan_alignment([bare(rising.values), falling])
    with pytest.raises(ValueError, match="grids differ"):
        plan_alignment([bare(rising.values.T), falling])
