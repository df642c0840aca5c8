"""Named dimensions in NetCDF, Zarr, HDF5 and xarray: `select`, `frame` and what is no-data."""

import os
import shutil
import sys
import warnings

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from beckmann import read

with warnings.catch_warnings(action="ignore"):  # Some builds warn of NumPy's version on import.
    import netCDF4

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
PLACES = {
    "month": [1, 7],
    "level": np.float32([0.1, 0.7]),
    "y": ("y", [40.0, 20, 0], {"units": "m"}),
    "x": ("x", [5.0, 15, 25, 35], {"units": "m"}),
}
FIELD = xr.DataArray(np.arange(48.0).reshape(2, 2, 3, 4), PLACES, tuple(PLACES), "u")
MAP = FIELD.isel(month=0, level=0, drop=True)


def saved(array, folder, kind):
    if kind == "xarray":
        return array
    path = folder / f"{len(list(folder.iterdir()))}.{kind}"
    if kind == "hdf5":
        with h5py.File(path, "w") as file:
            data = file.create_dataset("group/u", data=array.values)
            for dim, name in zip(data.dims, array.dims, strict=True):
                file[name] = array[name].values
                file[name].attrs.update(array[name].attrs)
                file[name].make_scale()
                dim.attach_scale(file[name])
    elif kind.startswith("zarr"):
        with warnings.catch_warnings(action="ignore"):
            array.to_dataset().to_zarr(path, zarr_format=int(kind[4]), consolidated=False)
        if kind.endswith("zip"):
            return shutil.make_archive(str(path), "zip", folder, path.name)
    else:
        array.to_netcdf(path, format=kind)
    return path


CF = ["NETCDF4", "NETCDF3_CLASSIC", "zarr2", "zarr3", "xarray"]


@pytest.mark.parametrize("kind", [*CF, "hdf5", "zarr3zip"])
def test_select_and_frame(tmp_path, kind):
    held = saved(FIELD.transpose("y", "level", "x", "month"), tmp_path, kind)
    for options in [
        {"select": {"month": "7", "level": "0.1"}},
        {"select": {"level": 0.1}, "frame": 1},
        {"select": {"month": 7.0}, "frame": 0},
    ]:
        raster = read(held, **options)
        assert_array_equal(raster.values, FIELD[1, 0])
        assert (raster.spacing, raster.unit, raster.origin) == ((20, 10), "m", (40, 5))
        assert (raster._names, raster._directions) == (("y", "x"), ((0, -1, 0), (1, 0, 0)))
    for options, message in [
        ({}, "2 steps of month.*select=.*level: 0.1, 0.7; month: 1, 7"),
        ({"select": {"month": 2}}, "no layer with month=2.*1, 7"),
        ({"select": {"level": 0.1001}}, "no layer"),
        ({"select": {"day": 1}}, "'day'.*y, level, x, month"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(held, **options)


@pytest.mark.parametrize("kind", CF)
def test_dates_labels_and_indices(tmp_path, kind):
    days = np.array(["2020-01-31T06", "2020-01-31T18"], "datetime64[ns]")
    field = FIELD.rename(month="when", level="source").assign_coords(when=days, source=["a", "bc"])
    held = saved(field, tmp_path, kind)
    for when in ("2020-01-31T18", "2020-01-31 18:00:00", days[1]):
        assert_array_equal(read(held, select={"when": when, "source": "bc"}).values, FIELD[1, 1])
    with pytest.raises(ValueError, match=r"2 layers.*2020-01-31T06:00:00"):
        read(held, select={"when": "2020-01-31"})
    held = saved(FIELD.drop_vars("month")[:, 0], tmp_path, kind)
    assert_array_equal(read(held, select={"month": "1"}).values, FIELD[1, 0])
    with pytest.raises(ValueError, match="an index from 0 to 1"):
        read(held, select={"month": 7})


def test_frame_never_slices_space(tmp_path):
    volume = FIELD[0].rename(level="z").assign_coords(z=("z", [0, 3], {"units": "m"}))
    assert read(volume).spacing == (3, 20, 10)
    assert_array_equal(read(volume, select={"z": 3}).values, FIELD[0, 1])
    assert_array_equal(read(read(volume), select={"z": 3}).values, FIELD[0, 1])
    assert read(volume.expand_dims("time"), frame=0).values.shape == (2, 3, 4)
    for array in (volume, xr.DataArray(volume.values, dims=("a", "b", "c"))):
        with pytest.raises(ValueError, match="select="):
            read(array, frame=1)
    assert_array_equal(read(xr.DataArray(volume.values), frame=1).values, FIELD[0, 1])
    np.save(tmp_path / "a.npy", MAP)
    with pytest.raises(ValueError, match=r"a\.npy.*no named dimensions"):
        read(tmp_path / "a.npy", select={"z": 0})


@pytest.mark.parametrize("kind", CF)
def test_projection_and_fill(tmp_path, kind):
    wkt = (
        'PROJCS["a",GEOGCS["b",AUTHORITY["EPSG","4326"]],UNIT["metre",1],AUTHORITY["EPSG","32633"]]'
    )
    array = MAP.where(MAP != 5).assign_coords(y=[4, 2, 0], x=[0, 1, 2, 3])
    array = array.assign_coords(spatial_ref=((), 0, {"crs_wkt": wkt}))
    array.encoding["_FillValue"] = 1e20
    raster = read(saved(array, tmp_path, kind))
    assert (raster._crs, raster.unit, raster.nodata_cells) == ("EPSG:32633", "m", 1)
    assert_array_equal(raster.values, array.fillna(0))


def test_a_projection_given_by_parameters():
    def crs(meridian, **more):
        attrs = {"grid_mapping_name": "sinusoidal", "longitude_of_projection_origin": meridian}
        return read(MAP.assign_coords(crs=((), 0, attrs | more)))._crs

    assert crs(10.1) == crs(np.float32(10.1), false_easting=0.0) != crs(11)
    with pytest.warns(UserWarning, match="Mercator"):
        assert crs(0, epsg_code="EPSG:3857") == "EPSG:3857"


def test_uneven_axes():
    assert read(MAP[0].assign_coords(x=[1, 2, 4, 10]))._coordinates[0].tolist() == [1, 2, 4, 10]
    gaussian = MAP.rename(y="lat", x="lon").assign_coords(lat=[50, 0, -40], lon=[0, 1, 2, 3])
    with pytest.warns(UserWarning, match="degrees"), pytest.warns(UserWarning, match="evenly"):
        assert read(gaussian)._coordinates[0].tolist() == [50, 0, -40]


def test_packed_zeros(tmp_path):
    array = MAP.copy()
    array.encoding = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 5.006, "_FillValue": 9999}
    path = saved(array, tmp_path, "NETCDF4")
    with xr.open_dataarray(path) as decoded:
        assert decoded.min() < 0
        assert read(path).values.min() == read(decoded).values.min() == 0
        assert_allclose(read(path).values, MAP, atol=0.005)


@pytest.mark.parametrize(("marker", "cells"), [("5", 1), ("none", 0)])
def test_a_text_missing_value(tmp_path, marker, cells):
    path = saved(MAP, tmp_path, "NETCDF4")
    with netCDF4.Dataset(path, "a") as file:
        file["u"].setncattr_string("missing_value", marker)
    assert read(path).nodata_cells == cells


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC", "zarr3", "hdf5"])
def test_a_latin_1_name(tmp_path, kind):
    path = saved(MAP, tmp_path, kind).rename(tmp_path / os.fsdecode(b"caf\xe9"))
    assert_array_equal(read(path).values, MAP)


def test_plain_hdf5_has_no_default_fill(tmp_path, monkeypatch):
    values = np.full((2, 3, 3), 65535, np.uint16)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["image"] = values
    scaled = saved(MAP.copy(data=np.full((3, 4), 65535, np.uint16)), tmp_path, "hdf5")
    with netCDF4.Dataset(tmp_path / "a.h5") as plain, netCDF4.Dataset(scaled) as other:
        assert_array_equal(read(plain["image"], frame=1).values, values[1])
        assert read(other["group/u"]).nodata_cells == 0
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    assert_array_equal(read(tmp_path / "a.h5", frame=1).values, values[1])
    assert read(scaled).nodata_cells == 0


def test_cells_never_written_in_netcdf(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("n", 3)
        file.createVariable("u", "f4", ("n",))[0] = 2
    assert read(tmp_path / "a.nc").values.tolist() == [2, 0, 0]


@pytest.mark.parametrize("how", ["link", "virtual", "external"])
@pytest.mark.parametrize("marks", [{}, {"_NCProperties": "version=2"}])
def test_hdf5_leads_to_no_other_file(tmp_path, monkeypatch, how, marks):
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["u"] = MAP.values
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs.update(marks)
        if how == "link":
            file["u"] = h5py.ExternalLink(other, "u")
        elif how == "virtual":
            layout = h5py.VirtualLayout((3, 4), "f8")
            layout[:] = h5py.VirtualSource(other, "u", (3, 4))
            file.create_virtual_dataset("u", layout)
        else:
            file.create_dataset("u", (3, 4), "f8", external=[(other, 0, 96)])
    with pytest.raises(ValueError, match="never followed"):
        read(tmp_path / "a.h5")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r"needs h5py.*beckmann\[netcdf\].*beckmann\[hdf5\]"):
        read(tmp_path / "a.h5")


def test_classic_netcdf_needs_no_h5py(tmp_path, monkeypatch):
    path = saved(MAP, tmp_path, "NETCDF3_CLASSIC")
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert_array_equal(read(path).values, MAP)


@pytest.mark.parametrize("version", [2, 3])
def test_a_plain_zarr_array(tmp_path, version):
    zarr.create_array(tmp_path / "a", data=FIELD[0].values, zarr_format=version)
    raster = read(tmp_path / "a", frame=0)
    assert (raster.values.tolist(), raster.nodata_cells) == (MAP.values.tolist(), 0)
    with pytest.raises(ValueError, match="max_cells="):
        read(tmp_path / "a", max_cells=23)


def test_reanalysis(data):
    path = data / "field/eraint_uvz.nc"
    with pytest.warns(UserWarning, match="degrees"):
        raster = read(path, variable="u", select={"month": "7", "level": "200"})
    with warnings.catch_warnings(action="ignore"), xr.open_dataset(path) as file:
        assert_allclose(raster.values, file.u.sel(month=7, level=200))
    assert raster.spacing == (0.75, 0.75)
