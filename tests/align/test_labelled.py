"""Inputs that carry labels. Unless said otherwise, a and b are (3, 4) cells of size 5 apart."""

import pickle

import dask
import dask.array
import netCDF4
import nibabel
import numpy as np
import pandas as pd
import PIL.Image
import pytest
import xarray as xr
from scipy.stats import wasserstein_distance

import beckmann
from beckmann import distance, pairwise, solve
from oracles import pair, points

SHAPE = 12, 14
A, B = points(SHAPE, (2, 3)), points(SHAPE, (5, 7))


def labelled(x, y0=0.0, x0=0.0, step=5.0):
    coords = {"y": y0 + step * np.arange(x.shape[-2]), "x": x0 + step * np.arange(x.shape[-1])}
    return xr.DataArray(x, dims=("time", "y", "x")[-x.ndim :], coords=coords)


def masked(x):
    return np.ma.masked_equal(np.where(points(SHAPE, (9, 9)), 1e20, x), 1e20)


def test_masked_cells_of_dask_and_netcdf_hold_no_mass(tmp_path):
    assert distance(*(dask.array.from_array(masked(x), chunks=5) for x in (A, B))) == pytest.approx(
        5
    )
    with netCDF4.Dataset(tmp_path / "f.nc", "w") as file:
        for name, n in zip("tyx", (1, *SHAPE), strict=True):
            file.createDimension(name, n)
        for name, x in zip("ab", (A, B), strict=True):
            file.createVariable(name, "f8", ("t", "y", "x"), fill_value=1e20)[0] = masked(x)
        assert distance(file["a"], file["b"]) == pytest.approx(5)
        assert distance(file["a"], file["b"], ndim=2) == pytest.approx([5])


@pytest.mark.parametrize("function", [distance, lambda *x, **k: solve(*x, **k).distance])
def test_data_arrays_are_aligned(function):
    a, b = labelled(A), labelled(B)
    assert function(a, a.T) == function(a, a[::-1]) == 0
    assert function(a, b.T[::-1]) == pytest.approx(5)
    assert function(a, b.T, spacing="coords") == pytest.approx(25)
    assert function(a, b[::-1], spacing=(2, 0.5)) == pytest.approx(np.hypot(6, 2))
    assert function(a, labelled(A, 15, 20), spacing="coords") == pytest.approx(25)
    with pytest.warns(UserWarning, match="flip"):
        assert function(a, B) == pytest.approx(5)
    with pytest.warns(UserWarning, match="shared b by overlap"):
        function(a, labelled(B, step=3.7))


def test_labels_that_are_no_regular_grid_still_pair_up():
    rows = {"y": np.arange(12.0) ** 2, "x": list("abcdefghijklmn")}
    a, b = (xr.DataArray(x, dims=("y", "x"), coords=rows) for x in (A, B))
    assert distance(a, b[::-1, ::-1].T) == pytest.approx(5)
    with pytest.raises(ValueError, match="different labels along 'x'"):
        distance(a, b.assign_coords(x=list("ABCDEFGHIJKLMN")))
    with pytest.raises(ValueError, match=r"^a"):
        distance(a, b, spacing="coords")
    votes = pd.Series([1, 0, 3], ["low", "mid", "high"])
    assert distance(votes, votes[::-1]) == 0


def test_value_counts():
    a, b = (pd.Series(x).value_counts() for x in ([1, 1, 3], [3, 3, 1]))
    assert distance(a, b, spacing="coords") == pytest.approx(2 / 3)
    assert distance(a, b) == pytest.approx(1 / 3)


@pytest.mark.parametrize("seed", range(3))
def test_uneven_lines_against_scipy(seed):
    rng = np.random.default_rng(seed)
    a, b = (pd.Series(rng.random(n), 10 ** rng.uniform(-2, 3, n)) for n in (30, 17))
    true = pytest.approx(wasserstein_distance(a.index, b.index, a, b), rel=1e-9)
    s = solve(a, b, spacing="coords")
    assert [s.distance, *s.bounds(), pairwise([a, b], spacing="coords")[0, 1]] == [true] * 4
    a, b = (x / x.sum() for x in (a, b))
    places = a.index.union(b.index)
    rho = a.sub(b, fill_value=0)[places]
    assert s.potential @ rho == true
    dear = solve(a, b, spacing="coords", unbalanced=1e4)
    assert [dear.distance, dear.potential @ rho] == [true] * 2
    middle = (a @ a.index + b @ b.index) / 2
    assert s.interpolate(0.5) @ places == pytest.approx(middle)


def test_an_unbalanced_uneven_line():
    a, b = pd.Series([1.0, 1.0], [0.0, 100.3]), pd.Series([1.0, 2.0], [0.7, 7.0])
    assert distance(a, b, spacing="coords", unbalanced=5) == pytest.approx(0.7 + 3 * 5)


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "P"])
def test_pictures(mode):
    a, b = (PIL.Image.fromarray((255 * x).astype("u1")).convert(mode) for x in (A, B))
    assert distance(a, b) == pytest.approx(5)


def test_rasters_scans_and_nullable_frames():
    a, b = (beckmann.read(labelled(x)) for x in (A, B))
    assert distance(a, b) == solve(a, b).distance == pairwise([a, b])[0, 1] == pytest.approx(25)
    assert distance(a, b, spacing=1.0) == pytest.approx(5)
    a, b = (nibabel.Nifti1Image(np.dstack([x, 0 * x]), np.diag([5, 5, 5, 1])) for x in (A, B))
    assert [distance(a, b), distance(a, b, spacing="coords")] == pytest.approx([5, 25])
    a, b = (pd.DataFrame(x).astype("Int64") for x in (A, B))
    assert distance(a, b) == pytest.approx(5)
    assert pairwise(a.iloc[[2]], b.iloc[[5]]) == pytest.approx(4)


@pytest.mark.parametrize(
    ("shape", "words"), [((20, 24, 3), "colour"), ((20, 24, 4), "colour"), ((200, 2), "points")]
)
def test_lookalikes_get_a_warning_that_ndim_silences(shape, words):
    a, b = pair(0, shape)
    quiet = distance(a, b, ndim=len(shape))
    for call in (distance, lambda *x: solve(*x).distance, lambda *x: pairwise(x)[0, 1]):
        with pytest.warns(UserWarning, match=f"{words}.*ndim={len(shape)}") as caught:
            assert call(a, b) == pytest.approx(quiet, rel=1e-3)
        assert [w.filename for w in caught] == [__file__]


def series():
    a = labelled(np.array([A, B, A])).assign_coords(time=[10, 20, 30])
    return a, labelled(np.array([B, A])).rename(time="member").transpose("x", "member", "y")


def test_dims_broadcast_by_name():
    a, b = series()
    found = distance(a, b, dims=("y", "x"), spacing="coords")
    assert (found.dims, found.time.values.tolist()) == (("time", "member"), [10, 20, 30])
    np.testing.assert_allclose(found, [[25, 0], [0, 25], [25, 0]])
    np.testing.assert_allclose(distance(a, a[[1, 2, 0]], dims=["y", "x"]), 0)
    np.testing.assert_allclose(distance(a, a[[1, 2, 0]].T, ndim=2), 0)
    np.testing.assert_allclose(distance(a.sum("y"), b.sum("y"), dims="x")[0], [4, 0])

    s = pickle.loads(pickle.dumps(solve(a, b, dims=("y", "x"), spacing="coords")))
    xr.testing.assert_allclose(s.distance, found)
    xr.testing.assert_allclose((s.potential * (a - b)).sum(("y", "x")), found)
    assert s.flux.sel(time=10, component="x")[0].sum() == pytest.approx(4)
    matrix = pairwise(a.T, dims=("y", "x"))
    assert matrix.sel(time=10, time_other=20) == pairwise(a)[0, 1] == pytest.approx(5)


def test_dask_backed_inputs_stay_lazy():
    a, b = series()
    b = b.isel(y=slice(None, 1, -1))

    def refuse(*_, **__):
        pytest.fail("something was computed")

    with dask.config.set(scheduler=refuse):
        lazy = distance(a.chunk(time=1, y=5), b.chunk(member=1), dims=("y", "x"))
    assert lazy.chunks == ((1, 1, 1), (1, 1))
    np.testing.assert_allclose(lazy.compute(), [[5, 0], [0, 5], [5, 0]])


def test_bad_dims_and_coords():
    a, _ = series()
    for inputs, options, words in [
        ((a, a), {"dims": ("y", "lon")}, "'lon'.*dimensions of a"),
        ((a, a), {"dims": ("y", "y")}, "different dimensions"),
        ((a, a), {"dims": ("y", "x"), "ndim": 1}, "leave ndim out"),
        ((a, A), {"dims": ("y", "x")}, "b is of type ndarray"),
        ((a[1:], a[:-1]), {"dims": ("y", "x")}, "different labels along 'time'"),
        ((A, B), {"spacing": "coords"}, "needs inputs with coordinates"),
        ((xr.DataArray(A), xr.DataArray(B)), {"spacing": "coords"}, "give none"),
    ]:
        with pytest.raises((ValueError, TypeError), match=words):
            distance(*inputs, **options)
