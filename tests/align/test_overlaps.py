"""Other lattices and sizes. The oracles cut cells into equal parts and count, or are POT's."""

import re

import numpy as np
import pytest

import beckmann
from alignment import plan_alignment
from beckmann import Grid, Sphere

xr = pytest.importorskip("xarray")
pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore:aligned by|.*measured in degrees|.*not evenly"),
]
RNG = np.random.default_rng(0)
NUMPY = {"backend": "numpy"}
GAUSSIAN = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(12)[0]))


def field(values=None, **axes):
    shape = [len(x) for x in axes.values()]
    return xr.DataArray(RNG.random(shape) if values is None else values, axes, list(axes))


def moved(*fields, **options):
    rasters = [beckmann.read(x) for x in fields]
    plan = plan_alignment(rasters, **options)
    return plan.grid, [move(x.values) for move, x in zip(plan.moves, rasters, strict=True)]


def counted(x, grid):
    """Cells have whole borders, so each unit cube lies in one cell of either grid."""
    values, places = x.values, []
    for axis, dim in enumerate(x.dims):
        step = int(abs(x[dim][1] - x[dim][0]))
        values = values.repeat(step, axis) / step
        places.append((x[dim].values[:, None] + np.arange(step) + 0.5 - step / 2).ravel())
    cells = [
        np.abs(own[:, None] - common).argmin(axis=1)
        for own, common in zip(places, grid.coordinates, strict=True)
    ]
    found = np.zeros(grid.values.shape)
    np.add.at(found, np.ix_(*cells), values)
    return found


def random_field(rng, dims):
    axes = {}
    for dim in dims:
        step = rng.integers(2, 8)
        places = rng.integers(-9, 9) + step * (np.arange(rng.integers(2, 5)) + 0.5)
        axes[dim] = places[:: rng.choice([-1, 1])]
    return field(**axes)


@pytest.mark.parametrize("seed", range(12))
def test_mass_goes_where_the_cells_overlap(seed):
    rng, dims = np.random.default_rng(seed), "zyx"[seed % 2 :]
    fields = [random_field(rng, dims) for _ in range(3)]
    grid, arrays = moved(*fields[:2], fields[2].T)
    assert grid.spacing == tuple(max(abs(x[d][1] - x[d][0]) for x in fields) for d in dims)
    for x, found in zip(fields, arrays, strict=True):
        np.testing.assert_allclose(found, counted(x, grid), atol=1e-12)


@pytest.mark.parametrize("metric", ["euclidean", "cityblock"])
@pytest.mark.parametrize("seed", range(5))
def test_the_warning_bounds_the_change(seed, metric):
    ot, rng = pytest.importorskip("ot"), np.random.default_rng(seed)
    a, b = (random_field(rng, "yx") ** 8 for _ in "ab")
    with pytest.warns(UserWarning, match="by overlap") as said:
        found = beckmann.distance(a, b, spacing="coords", metric=metric, method="exact", **NUMPY)
    points = [np.stack(np.meshgrid(x.y, x.x, indexing="ij"), -1).reshape(-1, 2) for x in (a, b)]
    true = ot.emd2(*(x.values.ravel() / x.values.sum() for x in (a, b)), ot.dist(*points, metric))
    assert abs(found - true) <= float(re.search(r"distance by (\S+)", str(said[0].message))[1])


def test_every_function_and_dask():
    pytest.importorskip("dask")
    a, b = field(0.0, y=np.arange(8) + 0.5, x=np.arange(8) + 0.5), field(0.0, y=[1, 3], x=[7, 9])
    a[:2, :2] = b[0, 1] = 1
    options = {"spacing": "coords", **NUMPY}
    assert beckmann.solve(a, b, **options).distance == pytest.approx(8)
    assert beckmann.pairwise([a, b], **options)[0, 1] == pytest.approx(8)
    lazy = beckmann.distance(a.expand_dims(t=2).chunk(1), b, dims=("y", "x"), **options)
    assert lazy.chunks
    assert lazy.values == pytest.approx([8, 8])
    move = plan_alignment([beckmann.read(a), beckmann.read(b)]).moves[0]
    assert move(a.chunk(3).data).compute() == pytest.approx(move(a.values))


GLOBES = {
    "poles": (np.linspace(90, -90, 19), np.arange(0, 360, 10)),
    "centred": (np.arange(-80, 90, 20), np.arange(-170, 180, 20)),
    "gaussian": (GAUSSIAN, np.arange(0, 360, 15)),
    "closed": (np.arange(-87.5, 90, 5), np.arange(-180, 181, 5)),
}


@pytest.mark.parametrize("first", GLOBES)
@pytest.mark.parametrize("other", GLOBES)
def test_an_even_density_stays_even(first, other):
    if first == other:
        return
    a, b = (field(1.0, lat=GLOBES[name][0], lon=GLOBES[name][1]) for name in (first, other))
    grid, arrays = moved(a, b, uneven_latitudes=True, density=True)
    assert grid.spacing[1] * grid.values.shape[1] == pytest.approx(360)
    # A Gaussian grid's outer cells stop short of the pole.
    np.testing.assert_allclose(np.array(arrays)[:, 1:-1], 1)
    masses = [x.sum() for x in moved(a, b, uneven_latitudes=True)[1]]
    assert masses == pytest.approx([x.sizes["lat"] * len(set(x.lon.values % 360)) for x in (a, b)])


def test_a_cell_is_shared_by_true_areas_across_the_seam():
    a = field(0.0, lat=np.arange(-80, 81, 20), lon=np.arange(0, 360, 20))
    a.loc[60, 0] = 1
    b = field(lat=np.arange(-75, 90, 30), lon=np.arange(15, 360, 30))
    grid, (found, _) = moved(a, b, uneven_latitudes=True)
    low, high = np.diff(np.sin(np.radians([50, 60, 70])))
    east = np.isin(grid.coordinates[1] % 360, [15, 345])
    np.testing.assert_allclose(found[-2:, east], np.outer([low, high], [0.5, 0.5]) / (low + high))


def test_regions_meet_across_the_seam():
    a, b = field(lat=[0, 2], lon=[355, 357, 359]), field(lat=[0, 3], lon=[-1.5, 1.5])
    assert moved(a, b, uneven_latitudes=True)[0].values.shape == (2, 3)


def test_the_sphere_of_either_input_follows():
    a = field(0.0, lat=np.arange(-15, 20, 10), lon=np.arange(5, 120, 10))
    b = field(0.0, lat=[-10, 10], lon=np.arange(10, 120, 20))
    a[2:, :2] = b[0, 0] = 1
    for x in (a, b):
        found = beckmann.distance(a, b, domain=Sphere.of(x, radius=1), **NUMPY)
        assert found == pytest.approx(np.radians(20))
    with pytest.raises(ValueError, match="sphere's lon"):
        beckmann.distance(a, b, domain=Sphere(b.lat, b.lon + 7), **NUMPY)


def test_domains_that_cannot_follow():
    a, b = field(y=range(4), x=range(4)), field(y=range(0, 8, 2), x=range(0, 8, 2))
    with pytest.raises(ValueError, match="walls and cost cannot follow"):
        beckmann.distance(a, b, domain=Grid(walls=np.eye(4)))
    with pytest.raises(ValueError, match="periodic axis 0"):
        beckmann.distance(a, b, domain=Grid(periodic=True))
    with pytest.raises(ValueError, match="max_cells"):
        beckmann.distance(a, b.assign_coords(x=b.x + 1e12))
    with pytest.raises(ValueError, match="layer with layer"):
        beckmann.distance(beckmann.read(a), beckmann.read(b), ndim=1)
    with pytest.raises(ValueError, match="leave spacing= out"):
        beckmann.distance(a, b[1:], spacing=2)


@pytest.mark.parametrize("wrap", [np.asarray, beckmann.read, xr.DataArray])
def test_fit(wrap):
    a, b = RNG.integers(1, 9, (7, 3)), RNG.integers(1, 9, (2, 5))
    with pytest.raises(ValueError, match=r"fit='pad'.*fit='resize'"):
        beckmann.distance(wrap(a), wrap(b))
    by_hand = {
        "pad": (np.pad(a, ((0, 0), (0, 2))), np.pad(b, ((0, 5), (0, 0)))),
        "resize": (a.repeat(2, 0).reshape(2, 7, 3).sum(1), b.repeat(3, 1).reshape(2, 3, 5).sum(2)),
    }
    for fit, pair in by_hand.items():
        true, given = pytest.approx(beckmann.distance(*pair, **NUMPY)), (wrap(a), wrap(b))
        assert beckmann.distance(*given, fit=fit, **NUMPY) == true
        assert beckmann.solve(*given, fit=fit, **NUMPY).distance == true
        assert beckmann.pairwise(given, fit=fit, **NUMPY)[0, 1] == true
    with pytest.raises(ValueError, match="not known"):
        beckmann.distance(a, b, fit="crop")
