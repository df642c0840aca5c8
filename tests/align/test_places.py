"""What a `Raster` shows of its place, the sphere made from that, and the default spacing."""

import json
import pickle
import pickletools
import warnings

import nibabel
import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import Affine, xy

from beckmann import Grid, Sphere, distance, pairwise, read, solve
from beckmann._cli import main
from oracles import points

LAT, LON = np.arange(65.0, 10, -10), np.arange(5.0, 80, 10)
A, B = points((6, 8), (1, 2)), points((6, 8), (4, 6))
DEGREES = Affine(10, 0, 0, 0, -10, 70)


def great_circle(radius=6371.0088):
    """From A's point to B's, by the spherical law of cosines."""
    (p, q), apart = np.radians(LAT[[1, 4]]), np.radians(LON[6] - LON[2])
    return radius * np.arccos(np.sin(p) * np.sin(q) + np.cos(p) * np.cos(q) * np.cos(apart))


def geotiff(path, values, transform=DEGREES, crs="EPSG:4326"):
    layout = {"height": 6, "width": 8, "count": 1, "dtype": "float64", "nodata": -9}
    with rasterio.open(path, "w", "GTiff", transform=transform, crs=crs, **layout) as file:
        file.write(values, 1)
    return path


def on_map(values):
    return xr.DataArray(values, {"lat": LAT, "lon": LON}, name="v")


def netcdf(path, values):
    on_map(values).to_netcdf(path)
    return path


def quietly(source):
    with warnings.catch_warnings(action="ignore"):
        return read(source)


def test_a_geotiff_shows_where_its_cells_are(tmp_path):
    transform = Affine(30, 0, 500_000, 0, -20, 4_000_000)
    raster = read(geotiff(tmp_path / "a.tif", A - 9 * B, transform, "EPSG:32633"))
    assert (raster.axes, raster.crs) == (("y", "x"), "EPSG:32633")
    assert_allclose(raster.coordinates[0], [xy(transform, row, 0)[1] for row in range(6)])
    assert_allclose(raster.coordinates[1], [xy(transform, 0, column)[0] for column in range(8)])
    assert_array_equal(raster.mask, B > 0)


def test_a_scan_shows_its_world_coordinates():
    affine = np.array([[0, -2.0, 0, 7], [3, 0, 0, -5], [0, 0, 4, 1], [0, 0, 0, 1]])
    raster = read(nibabel.Nifti1Image(np.ones((2, 3, 4)), affine))
    assert raster.axes == ("y", "x", "z")
    y, x, z = raster.coordinates
    assert_allclose([x[2], y[1], z[3]], nibabel.affines.apply_affine(affine, (1, 2, 3)))


def test_what_has_no_place_shows_none(tmp_path):
    turned = read(geotiff(tmp_path / "a.tif", A, Affine(3, -4, 0, 4, 3, 0), "EPSG:32633"))
    for raster in (read(A), turned):
        assert raster.coordinates == raster.axes == (None, None)
        assert_array_equal(raster.mask, np.zeros((6, 8), bool), strict=True)
    assert read(A).crs is None


def test_nothing_that_a_raster_shows_can_be_changed():
    raster = read(xr.DataArray(A, {"row": LAT, "column": LON}), nodata=0)
    for own in (raster, pickle.loads(pickle.dumps(raster))):
        assert own.axes == ("row", "column")
        assert not any(x.flags.writeable for x in (own.mask, *own.coordinates))
    for name in ("coordinates", "axes", "crs", "mask"):
        with pytest.raises(AttributeError):
            setattr(raster, name, None)


@pytest.mark.parametrize("write", [geotiff, netcdf])
def test_the_sphere_of_a_file_is_that_of_the_command(write, tmp_path, capsys):
    def both(first, second, *flags, **keywords):
        paths = [str(write(tmp_path / name, x)) for name, x in (("a", first), ("b", second))]
        assert main(["distance", *paths, "--sphere", "--json", *flags]) == 0
        a, b = map(quietly, paths)
        found = distance(a, b, domain=Sphere.of(a, **keywords))
        assert found == pytest.approx(json.loads(capsys.readouterr().out)["distance"])
        return found

    assert both(A, B) == pytest.approx(great_circle())
    both(*np.random.default_rng(0).random((2, 6, 8)), "--density", density=True)


@pytest.mark.parametrize(
    ("names", "lat", "lon"),
    [
        (("latitude", "longitude"), {}, {}),
        (("j", "i"), {"units": "degrees_north"}, {"units": "degrees_east"}),
        (("j", "i"), {"standard_name": "latitude"}, {"standard_name": "longitude"}),
        (("y", "x"), {"units": "degree"}, {"units": "degree"}),
    ],
)
def test_the_sphere_of_a_data_array(names, lat, lon):
    coords = [(names[0], LAT, lat), (names[1], LON, lon)]
    a, b = xr.DataArray(A, coords).expand_dims(time=[1, 2]), xr.DataArray(B, coords)
    found = distance(a, b, dims=names, domain=Sphere.of(a, radius=2))
    assert_allclose(found, [great_circle(2)] * 2)
    rough = {"walls": A + B > 0, "cost": A + 1, "density": True}
    assert Sphere.of(b, **rough) == Sphere(LAT, LON, **rough)


def test_longitudes_first_are_refused_with_a_remedy_that_works():
    a, b = (quietly(on_map(x).T) for x in (A, B))
    for turned in (a, on_map(A).T):
        with pytest.raises(ValueError, match=r"longitudes first.*transpose"):
            Sphere.of(turned)
    found = distance(a.values.T, b.values.T, domain=Sphere(*a.coordinates[::-1]))
    assert found == pytest.approx(great_circle())

    square = xr.DataArray(A[:, :6], {"lat": LAT, "lon": LAT})
    for turned in (square.T, quietly(square.T)):
        with pytest.raises(ValueError, match="longitudes first"):
            distance(turned, turned, domain=Sphere.of(square))


def test_what_is_no_map_has_no_sphere():
    flat, metres = xr.DataArray(A, {"y": LAT, "x": LON}), on_map(A)
    metres.lat.attrs["units"] = "m"
    for x in (flat, read(flat), read(A), metres, on_map(A)[0]):
        with pytest.raises(ValueError, match="no axes of latitudes"):
            Sphere.of(x)
    with pytest.raises(TypeError, match="Raster or a DataArray"):
        Sphere.of(A)


@pytest.mark.parametrize(
    "domain", [Grid(walls=on_map(A > 0)), Sphere(LAT, LON, cost=on_map(A + 1))]
)
def test_pickles_of_labelled_domains_name_nothing_private(domain):
    data = pickle.dumps(domain, 2)
    named = {text.split()[0] for op, text, _ in pickletools.genops(data) if op.name == "GLOBAL"}
    assert {module for module in named if module.startswith("beckmann")} == {"beckmann"}
    with pytest.raises(ValueError, match="order"):
        distance(on_map(B)[::-1], on_map(B), domain=pickle.loads(data))


@pytest.mark.parametrize(
    "function",
    [distance, lambda *x, **k: solve(*x, **k).distance, lambda *x, **k: pairwise(x, **k)[0, 1]],
)
def test_none_is_the_spacing_that_is_left_out(function):
    arrays = [xr.DataArray(x, {"y": LAT, "x": LON}) for x in (A, B)]
    rasters = [read(x) for x in arrays]
    assert function(A, B, spacing=None) == function(*arrays, spacing=None) == pytest.approx(5)
    assert function(*rasters, spacing=None) == function(*rasters) == pytest.approx(50)
    assert function(*rasters, spacing=1.0) == pytest.approx(5)
