"""NumPy, MATLAB, NetCDF and NIfTI files, and what all formats share."""

import gzip
import pickle
import subprocess
import sys
import warnings

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from beckmann._read import read

with warnings.catch_warnings(action="ignore"):  # Some builds warn of NumPy's version on import.
    import netCDF4

CUBE = np.arange(24.0).reshape(2, 3, 4)


def test_import_is_light():
    heavy = {"scipy", "PIL", "tifffile", "nibabel", "netCDF4", "h5py"}
    code = f"import sys, beckmann._read; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("dtype", "kept"), [(">f4", "f4"), ("f2", "f8"), (">i2", "i2")])
def test_npy(tmp_path, order, dtype, kept):
    path = tmp_path / "a.npy"
    np.save(path, CUBE.astype(dtype, order=order))
    assert read(path).values.dtype == kept
    assert_array_equal(read(path).values, CUBE)
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_array_equal(read(path, frame=1).values, CUBE[1])


@pytest.mark.parametrize(
    ("stored", "nodata"), [(-3.4028235e38, -3.4e38), (-999.9, -999.9), (np.nan, np.nan)]
)
def test_nodata_survives_float32(tmp_path, stored, nodata):
    np.save(tmp_path / "a.npy", np.array([stored, -1, 3], np.float32))
    raster = read(tmp_path / "a.npy", nodata=nodata)
    assert (raster.values.tolist(), raster.nodata_cells) == ([0, -1, 3], 1)
    assert read(tmp_path / "a.npy", nodata=nodata, invert=True).values.tolist() == [0, 4, 0]


def save_mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npz", lambda path, arrays: np.savez_compressed(path, **arrays)),
        ("a.mat", scipy.io.savemat),
        ("a.mat", lambda path, arrays: scipy.io.savemat(path, arrays, format="4")),
        ("a.mat", save_mat73),
    ],
)
def test_named_arrays(tmp_path, name, save):
    path = tmp_path / name
    save(path, {"mu": CUBE[0], "x": np.arange(4.0), "n": 3.0})
    assert_array_equal(read(path).values, CUBE[0])
    assert_array_equal(read(path, variable="x").values, np.arange(4))
    save(path, {"mu": CUBE[0], "nu": CUBE[1]})
    assert_array_equal(read(path, variable="nu").values, CUBE[1])
    for options, message in [
        ({}, "several arrays.*variable=.*mu, nu"),
        ({"variable": "rho"}, "no array 'rho'.*mu, nu"),
        ({"variable": "mu", "max_cells": 11}, "3 x 4.*max_cells="),
    ]:
        with pytest.raises(ValueError, match=message):
            read(path, **options)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ValueError, match="truncated"):
        read(path, variable="nu")


def test_matlab_sparse_and_frames(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"a": scipy.sparse.csc_array(CUBE[0]), "note": "text"})
    assert_array_equal(read(tmp_path / "a.mat").values, CUBE[0])
    save_mat73(tmp_path / "b.mat", {"a": CUBE})
    assert_array_equal(read(tmp_path / "b.mat", frame=1).values, CUBE[1])


def netcdf(path, frames=1, y=(4, 2, 0), unit="km", kind="NETCDF4"):
    with netCDF4.Dataset(path, "w", format=kind) as file:
        for name, places in {"time": range(frames), "y": y, "x": 0.1 * np.arange(4) + 7}.items():
            file.createDimension(name, len(places))
            coordinate = file.createVariable(name, "f4", (name,))
            coordinate[:], coordinate.units = list(places), unit
        file.createVariable("lat", "f4", ("y", "x"))
        rain = file.createVariable("rain", "i2", ("time", "y", "x"), fill_value=-1)
        rain.scale_factor, rain.add_offset, rain.coordinates = 0.5, 1.0, "lat"
        rain[:] = np.ma.masked_equal(CUBE[:frames], 5)
    return path


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
class TestNetcdf:
    @pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
    def test_values(self, tmp_path, kind):
        path = netcdf(tmp_path / "a.nc", kind=kind)
        raster = read(path)
        assert_array_equal(raster.values, CUBE[0] * (CUBE[0] != 5))
        assert (raster.spacing, raster.unit, raster.origin) == ((2, 0.1), "km", (4, 7))
        assert raster.nodata_cells == 1
        whole = netcdf(path, 2, kind=kind).read_bytes()
        with pytest.raises(ValueError, match=r"2 steps of time.*frame="):
            read(path)
        path.write_bytes(gzip.compress(whole))
        assert_array_equal(read(path, frame=1).values, CUBE[1])
        path.write_bytes(whole[:-8])
        with pytest.raises(ValueError, match="truncated"):
            read(path, frame=1)

    def test_grids(self, tmp_path):
        first = read(netcdf(tmp_path / "a.nc"))
        assert first._directions == ((0, -1, 0), (1, 0, 0))
        with pytest.warns(UserWarning, match="degrees"):
            assert read(netcdf(tmp_path / "b.nc", unit="degrees")).unit == "degree"
        with pytest.raises(ValueError, match="y is not evenly spaced"):
            read(netcdf(tmp_path / "b.nc", y=(0, 1, 5)))


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_nifti(tmp_path, kind, name):
    path, series = tmp_path / name, np.stack([CUBE, CUBE / 7], axis=-1)
    image = kind(series, np.diag([2, 2, 2.2, 1]), dtype=np.int16)
    image.header.set_xyzt_units("mm", "sec")
    image.to_filename(path)
    raster = read(path, frame=1, max_cells=24)
    assert_allclose(raster.values, nibabel.load(path).get_fdata()[..., 1])
    assert (raster.spacing, raster.unit) == ((2, 2, 2.2), "mm")
    kind(CUBE, np.diag([-2, 2, 2.2, 1])).to_filename(tmp_path / "b.nii")
    assert read(tmp_path / "b.nii")._directions[0] == (-1, 0, 0)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="truncated"):
        read(path, frame=1)


def test_files_that_hold_no_grid(tmp_path):
    path = tmp_path / "a.npy"
    for array, message in [
        (np.array([{}]), "pickled"),
        (CUBE * 1j, "complex"),
        (np.array(["a"]), "not numbers"),
        (np.zeros((0, 3)), "empty array"),
        (np.float64(1), "single number"),
        (np.zeros((2,) * 5), "at most three axes"),
    ]:
        np.save(path, array)
        with pytest.raises(ValueError, match=rf"a\.npy: .*{message}"):
            read(path)
    for content, message in [
        (b"", "empty"),
        (pickle.dumps(CUBE), "pickle"),
        (bytes(range(256)), r"not that of a \.npy file"),
        (b"P5 99999 99999 255\n", "max_cells="),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=rf"a\.npy: .*{message}"):
            read(path)
    with pytest.raises(FileNotFoundError, match=r"b\.npy: no such file"):
        read(tmp_path / "b.npy")
    with pytest.raises(OSError, match="folder"):
        read(tmp_path)


def test_a_gzip_bomb_is_not_unpacked(tmp_path):
    (tmp_path / "a.nc.gz").write_bytes(gzip.compress(b"CDF\1" + bytes(5_000_000), 1))
    with pytest.raises(ValueError, match=r"unpacks to more.*max_cells="):
        read(tmp_path / "a.nc.gz", max_cells=1000)


def test_an_absent_extra(tmp_path, monkeypatch):
    nibabel.Nifti1Image(CUBE, np.eye(4)).to_filename(tmp_path / "a.nii")
    monkeypatch.setitem(sys.modules, "nibabel", None)
    with pytest.raises(ImportError, match=r"a\.nii.*beckmann\[nifti\]"):
        read(tmp_path / "a.nii")


def test_public_arrays(data):
    first, second = (read(path) for path in sorted(data.glob("field/*prcp*.nc")))
    assert (first.origin, first._names) == (second.origin, ("y", "x"))
    assert (first.spacing, first.unit) == ((0.5, 0.5), "km")
    assert first.values.sum() == pytest.approx(203338.45)
    for name, frame in [("anatomical.nii", None), ("example4d.nii.gz", 1)]:
        expected = nibabel.load(data / "field" / name).get_fdata()
        raster = read(data / "field" / name, frame=frame)
        assert_array_equal(raster.values, expected[..., 1] if frame else expected)
    assert (raster.spacing, raster.unit) == ((2, 2, 2.2), "mm")
    assert read(data / "paper/cat256.mat", variable="mu2").values.shape == (256, 256)
