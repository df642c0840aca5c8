"""`read` on objects that are already in memory."""

import subprocess
import sys
import warnings

import dask.array as da
import nibabel
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from PIL import Image

from beckmann import read
from beckmann._read.objects import grid_of, is_labelled

with warnings.catch_warnings(action="ignore"):  # Some builds warn of NumPy's version on import.
    import netCDF4

GRID = np.arange(30.0).reshape(5, 6)
HOLED = GRID * (GRID != 7)


def test_no_library_is_imported():
    heavy = {"pandas", "xarray", "dask", "PIL", "nibabel", "netCDF4", "h5py", "zarr"}
    code = f"import sys, beckmann; beckmann.read([[1, 2]]); assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("wrap", [lambda x: x, da.from_array])
def test_masks(wrap):
    masked = np.ma.masked_equal(np.where(GRID == 7, 1e20, GRID), 1e20)
    raster = read(wrap(masked))
    assert (raster.values.tolist(), raster.nodata_cells) == (HOLED.tolist(), 1)
    assert masked.data.max() == 1e20


@pytest.mark.parametrize("wrap", [np.asarray, xr.DataArray, pd.DataFrame, read])
def test_the_object_is_left_alone(wrap):
    held = wrap(GRID.copy())
    assert_array_equal(read(held, nodata=7).values, HOLED)
    assert_array_equal(read(held).values, GRID)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_netcdf_variable(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, size in zip("yx", GRID.shape, strict=True):
            file.createDimension(name, size)
            file.createVariable(name, "f8", (name,))[:] = 25 * np.arange(size)
        variable = file.createGroup("g").createVariable("u", "i2", ("y", "x"), fill_value=-1)
        variable.scale_factor = 0.5
        variable[:] = np.ma.masked_equal(GRID, 7)
        variable.set_auto_mask(False)
        raster = read(variable)
        assert (raster.values.tolist(), raster.spacing) == (HOLED.tolist(), (25, 25))
        assert (variable.mask, variable.scale, file["x"].mask) == (False, True, True)


def test_datasets_and_lazy_grids():
    array = xr.DataArray(GRID, {"y": -2 * np.arange(5), "x": np.arange(6)}, ("y", "x"))
    both = xr.Dataset({"a": array, "b": 2 * array}).chunk()
    assert_array_equal(read(both, variable="b").values, 2 * GRID)
    with pytest.raises(ValueError, match=r"Dataset.*several arrays.*a, b"):
        read(both)
    never = array.copy(data=da.from_array(GRID).map_blocks(pytest.fail, meta=GRID))
    grid = grid_of(never, ("x", "y"), "a")
    assert (grid.shape, grid.spacing, grid.names) == ((6, 5), (1, 2), ("x", "y"))
    assert (is_labelled(never), is_labelled(GRID)) == (True, False)


def test_series():
    raster = read(pd.Series([7, 7, 7, 1, 1, 3]).value_counts())
    assert (raster.values.tolist(), raster._coordinates[0].tolist()) == ([2, 1, 3], [1, 3, 7])
    binned = read(pd.cut(pd.Series([1, 15, 16]), [0, 10, 20]).value_counts())
    assert (binned.values.tolist(), binned.spacing, binned.origin) == ([1, 2], (10,), (5,))
    pairs = read(pd.DataFrame({"x": [0, 0, 2, 4], "y": [1, 1, 2, 2]}).value_counts())
    assert (pairs.values.tolist(), pairs.spacing) == ([[2, 0, 0], [0, 1, 1]], (1, 2))
    with pytest.raises(ValueError, match=r"text.*to_numpy"):
        read(pd.Series({"cat": 1, "dog": 2}))


def test_data_frames():
    frame = pd.DataFrame(GRID).astype("Int64").mask(GRID == 7)
    raster = read(frame, nodata=np.nan)
    assert (raster.values.tolist(), raster.unit) == (HOLED.tolist(), "pixel")
    wide = pd.DataFrame(GRID, index=-25 * np.arange(5), columns=10 * np.arange(6))
    raster = read(wide.iloc[:, [1, 0, 2, 3, 4, 5]])
    assert (raster.values.tolist(), raster.spacing) == (GRID.tolist(), (25, 10))
    long = pd.DataFrame({"x": [0, 5, 10], "y": [0, 0, 2], "mass": [1, 2, 3]}).convert_dtypes()
    for table in (long, long.set_index(["x", "y"])):
        assert read(table).values.tolist() == [[1, 2, 0], [0, 0, 3]]
    unnamed = long.set_axis(["a", "b", "c"], axis=1)
    assert read(unnamed, table="long").spacing == (2, 5)
    assert read(unnamed, table="header").values.shape == (3, 3)
    with pytest.raises(ValueError, match="table='long'"):
        read(unnamed)


@pytest.mark.parametrize("mode", ["L", "P", "RGB", "RGBA", "LA", "CMYK", "F", "I"])
def test_pictures(mode):
    assert_array_equal(read(Image.fromarray(GRID.astype(np.uint8)).convert(mode)).values, GRID)


def test_a_scan_and_its_raster():
    cube = GRID.reshape(2, 3, 5)
    raster = read(read(nibabel.Nifti1Image(cube, np.diag([2, 3, 4, 1]))))
    assert (raster.values.tolist(), raster.spacing) == (cube.tolist(), (2, 3, 4))
    assert raster._world


@pytest.mark.parametrize(
    ("held", "message"),
    [(None, "neither a path"), ([[1], [1, 2]], "rectangular"), (GRID * 1j, "complex")],
)
def test_what_is_no_grid(held, message):
    with pytest.raises(ValueError, match=message):
        read(held)


def test_a_raster_keeps_its_mask():
    mask = np.eye(3, 4, dtype=bool)
    again = read(read(np.ma.masked_array(np.ones((3, 4)), mask)))
    np.testing.assert_array_equal(again.mask, mask)
    assert again.nodata_cells == 3
