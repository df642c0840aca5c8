"""Files that are easily read as something else, each with a distance known by construction."""

import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.shutil
import tifffile
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import beckmann
from beckmann import read

SPOT = np.zeros((8, 10), "u1")
SPOT[1, 3] = 100
MOVED = np.roll(SPOT, (3, 4), (0, 1))  # By 5 cells.
XY = np.random.default_rng(0).random((30, 2)) * 50
SHIFT = np.array([30.0, 40.0])


@pytest.fixture
def run(tmp_path, monkeypatch, command_line):
    monkeypatch.chdir(tmp_path)

    def run(line):
        code, out, err = command_line(f"distance {line} --json --backend numpy")
        return json.loads(out)["distance"] if code == 0 else None, err

    return run


def close(distance):
    return pytest.approx(distance, rel=2e-3, abs=1e-9)


def curved(values, east=0.0):
    """A grid that is turned by 30 degrees against the meridians, as ocean models have."""
    rows, columns = np.indices(values.shape)
    place = (columns + 1j * rows) * np.exp(1j * np.pi / 6)
    coords = {
        "nav_lat": (("j", "i"), place.imag, {"units": "degrees_north"}),
        "nav_lon": (("j", "i"), place.real + east, {"units": "degrees_east"}),
    }
    return xr.DataArray(values.astype(float), dims=("j", "i"), coords=coords, name="tracer")


def test_curved_grids_of_two_regions_are_points(run):
    curved(SPOT).to_netcdf("a.nc")
    curved(SPOT, east=7).to_netcdf("b.nc")
    assert run("a.nc b.nc --variable tracer")[0] == close(7)
    with pytest.warns(UserWarning, match="degrees"):
        assert beckmann.distance(curved(SPOT), curved(SPOT, east=7)) == close(7)


def test_one_curved_grid_stays_in_cells_unless_the_sphere_is_asked_for(run):
    a, b = curved(SPOT), curved(MOVED)
    a.to_netcdf("a.nc")
    b.to_netcdf("b.nc")
    distance, err = run("a.nc b.nc --variable tracer")
    assert distance == close(5)
    assert "--sphere" in err
    (y0, x0), (y1, x1) = (np.radians([x.nav_lat, x.nav_lon])[:, x > 0][:, 0] for x in (a, b))
    arc = np.arccos(np.sin(y0) * np.sin(y1) + np.cos(y0) * np.cos(y1) * np.cos(x1 - x0))
    assert run("a.nc b.nc --variable tracer --sphere")[0] == close(6371 * arc)
    assert beckmann.distance(a, b, domain=beckmann.Sphere.of(a)) == close(6371 * arc)


def test_other_coordinates_give_no_sphere():
    x = xr.DataArray(np.eye(2), dims=("j", "i"), coords={"u": ("j", [0, 1]), "v": ("i", [0, 1])})
    with pytest.raises(ValueError, match="no axes of latitudes"):
        beckmann.Sphere.of(x)


def test_esri_keys_in_any_order(run):
    for name, left in (("a.asc", 0), ("b.asc", 90)):
        header = f"cellsize 30\nyllcorner 0\nnrows 8\nxllcorner {left}\nncols 10"
        np.savetxt(name, SPOT, "%d", header=header, comments="")
    assert run("a.asc b.asc")[0] == close(90)


def test_odim_in_the_unit_of_its_projection(run):
    for name, values in (("a.h5", SPOT), ("b.h5", MOVED)):
        with h5py.File(name, "w") as file:
            file["dataset1/data1/data"] = values
            file.create_group("dataset1/data1/what").attrs.update(gain=1, offset=0, undetect=0)
            where = {"xscale": 2.0, "yscale": 2.0, "projdef": "+proj=stere +lat_0=90 +units=km"}
            file.create_group("where").attrs.update(where)
    assert run("a.h5 b.h5 --unit m")[0] == close(10_000)


@pytest.mark.parametrize(("unit", "metres"), [("pm", 1e-12), ("dm", 0.1), ("Mm", 1e6)])
def test_si_prefixes_of_ome(run, unit, metres):
    sizes = {f"PhysicalSize{a}{k}": v for a in "XY" for k, v in (("", 2), ("Unit", unit))}
    tifffile.imwrite("a.ome.tif", SPOT, metadata=sizes)
    tifffile.imwrite("b.ome.tif", MOVED, metadata=sizes)
    assert run("a.ome.tif b.ome.tif --unit m")[0] == pytest.approx(10 * metres, rel=2e-3, abs=0)


@pytest.mark.parametrize("folder", ["", "../"])
def test_a_companion_is_read_only_under_its_bare_name(run, folder):
    for name, values in (("a", SPOT), ("b", MOVED)):
        tifffile.imwrite("whole.ome.tif", values, metadata={"PhysicalSizeX": 2, "PhysicalSizeY": 2})
        xml = tifffile.tiffcomment("whole.ome.tif")
        Path(f"{name}.companion.ome").write_text(xml, "utf-8")
        link = f'<BinaryOnly MetadataFile="{folder}{name}.companion.ome" UUID="urn:uuid:1"/>'
        stub = xml[: xml.index("<Image")] + link + "</OME>"
        tifffile.imwrite(f"{name}.ome.tif", values, description=stub, metadata=None, ome=False)
    distance, err = run("a.ome.tif b.ome.tif")
    assert (distance, "companion" in err) == (close(5 if folder else 10), bool(folder))


def test_separate_images_are_no_volume(run):
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(SPOT)
        file.write(MOVED)
    distance, err = run("a.ome.tif a.ome.tif")
    assert distance is None
    assert "--frame" in err
    assert run("a.ome.tif a.ome.tif --frame 0,1")[0] == close(5)
    assert run("a.ome.tif a.ome.tif --select position=0 --select position=1")[0] == close(5)


def test_imagej_colours_are_for_display(run):
    colours = np.random.default_rng(0).integers(0, 65535, (3, 256), "u2")
    tifffile.imwrite("a.tif", SPOT, imagej=True, colormap=colours)
    assert_array_equal(read("a.tif").values, SPOT)


def ome_zarr(values, axes):
    group = zarr.open_group("a.zarr", mode="w", zarr_format=2)
    names = {"_ARRAY_DIMENSIONS": [axis["name"] for axis in axes]}
    array = group.create_array("0", shape=values.shape, dtype=values.dtype, fill_value=0)
    array[...] = values
    array.attrs.update(names)
    steps = [{"type": "scale", "scale": [1.0] * values.ndim}]
    levels = [{"path": "0", "coordinateTransformations": steps}]
    group.attrs["multiscales"] = [{"axes": axes, "datasets": levels}]
    return "a.zarr"


def test_ome_zarr_has_black_cells_and_axes_that_are_not_space(run):
    plane = [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
    assert read(ome_zarr(SPOT, plane)).nodata_cells == 0
    ome_zarr(np.stack([SPOT, MOVED]), [{"name": "view"}, *plane])
    assert run("a.zarr a.zarr")[0] is None
    assert run("a.zarr a.zarr --frame 0,1")[0] == close(5)


def test_level_numbers_are_not_combined_with_degrees_in_silence(run):
    coords = {"lev": [1, 2], "lat": np.arange(8.0), "lon": np.arange(10.0)}
    xr.DataArray(np.stack([SPOT, MOVED]), coords, name="t").to_netcdf("a.nc")
    assert "--select" in run("a.nc a.nc")[1]


def grib(values, step, top, **options):
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(step, 0, 10, 0, -step, top)}
    count, rows, columns = values.shape
    with rasterio.open(
        "a.tif", "w", "GTiff", columns, rows, count, dtype="float64", **place
    ) as file:
        file.write(values)
    rasterio.shutil.copy("a.tif", "a.grb2", driver="GRIB", discipline=0, INPUT_UNIT="K", **options)
    return "a.grb2"


@pytest.mark.filterwarnings("ignore:.*degrees")
def test_a_regional_grib_near_the_pole_keeps_its_latitudes(run):
    latitudes = read(grib(np.ones((1, 274, 4)), step=0.25, top=89.625)).coordinates[0]
    assert_allclose(latitudes, 89.5 - 0.25 * np.arange(274))


def test_a_rim_of_255(run):
    rows, columns = np.indices((64, 64)) - 32
    echo = np.random.default_rng(0).integers(0, 120, (64, 64), "u1")
    Image.fromarray(np.where(np.hypot(rows, columns) > 30, 255, echo).astype("u1")).save("a.png")
    assert "--nodata 255" in run("a.png a.png")[1]
    assert run("a.png a.png --nodata 255") == (0, "")


def test_totals_of_a_pandas_object_are_no_mass():
    a, b = (pd.DataFrame(x.astype(float)) for x in (SPOT, MOVED))
    a.loc["Total"], b.loc["Total"] = a.sum(), b.sum()
    with pytest.warns(UserWarning, match="left out as their total"):
        assert beckmann.distance(a, b) == close(5)


def tables(header, more=(), end=""):
    """The points `XY` and their shifted copy, with further columns that differ between the two."""
    for seed, (name, xy) in enumerate((("a.csv", XY), ("b.csv", XY + SHIFT))):
        others = np.random.default_rng(seed).integers(1, 900, (len(xy), len(more)))
        rows = [",".join(map(str, row)) + end for row in np.c_[xy, others]]
        Path(name).write_text("\n".join([*header, *rows]))


def test_a_frame_number_is_no_weight(run):
    tables(["x,y,frame"], ["frame"])
    distance, err = run("a.csv b.csv")
    assert distance == close(50)
    assert "--variable frame" in err
    assert run("a.csv b.csv --variable frame")[0] != close(50)


@pytest.mark.parametrize("flags", ["--table points", "--variable none"])
def test_each_row_of_a_localisation_table_counts_once(run, flags):
    tables(["x [nm],y [nm],sigma [nm],intensity [photon],offset"], "abc")
    assert run(f"a.csv b.csv {flags}") == (close(50), "")


def test_named_positions_among_other_columns_are_no_picture(run):
    tables(["POSITION_X,POSITION_Y,QUALITY,RADIUS,AREA"], "abc")
    distance, err = run("a.csv b.csv")
    assert distance == close(50) or (distance is None and "--table" in err)
    assert run("a.csv b.csv --table points")[0] == close(50)


def test_scattered_rows_without_a_header(run):
    tables([], end=" # checked")
    assert "--table points" in run("a.csv b.csv")[1]
    assert run("a.csv b.csv --table points")[0] == close(50)


def test_a_row_of_units(run):
    tables(["x,y", "km,km"])
    assert run("a.csv b.csv --unit m")[0] == close(50_000)


@pytest.mark.parametrize(("shape", "ndim"), [((12, 3), None), ((4, 30, 2), 2)])
def test_few_points_and_batches_of_them_are_not_taken_for_grids_in_silence(shape, ndim):
    a, b = np.random.default_rng(0).random((2, *shape))
    with pytest.warns(UserWarning, match="Points"):
        beckmann.distance(a, b, ndim=ndim)
