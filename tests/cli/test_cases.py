"""Pairs of ordinary files through the command, each with a distance known by construction."""

import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest

from beckmann._cli import main

CASES = Path(os.environ.get("BECKMANN_DATA", "absent/data")).parent / "cases"
ROWS = [
    row | {"folder": table.parent}
    for table in sorted(CASES.glob("**/cases.csv"))
    for row in csv.DictReader(table.read_text().splitlines())
]

# A block of mass, and the same 6 columns further east, on a north-up map with cells of 30 m.
WEST = np.zeros((10, 14), "f4")
WEST[1:3, 2:4] = [[1, 2], [3, 4]]
EAST = np.roll(WEST, 6, axis=1)
X, Y = 300_015 + 30.0 * np.arange(14), 5_000_285 - 30.0 * np.arange(10)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, command="distance"):
        try:
            code = main([command, *line.split(), *["--json"] * (command == "distance")])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return (json.loads(out)["distance"] if out[:1] == "{" else out) if code == 0 else None, err

    return run


def close(distance):
    return pytest.approx(distance, rel=2e-3, abs=1e-9)


def raster(name, values, *, left=300_000, crs="EPSG:32632", driver="GTiff", mask=None):
    rasterio = pytest.importorskip("rasterio")
    transform = rasterio.Affine(30, 0, left, 0, -30, 5_000_300)
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False),
        rasterio.open(
            name, "w", driver, *values.shape[::-1], 1, crs, transform, values.dtype
        ) as file,
    ):
        file.write(values, 1)
        if mask is not None:
            file.write_mask(mask)


def netcdf(name, values, *, units="m", attributes=None, **axes):
    with pytest.importorskip("netCDF4").Dataset(name, "w") as file:
        for axis, places in axes.items():
            file.createDimension(axis, len(places))
            coordinate = file.createVariable(axis, "f8", (axis,))
            coordinate[:] = places
            if axis not in ("member", "month"):
                coordinate.units = units
        variable = file.createVariable("mass", values.dtype, tuple(axes))
        variable[:] = values
        variable.setncatts(attributes or {})


def table(name, header, rows):
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")


def long_table(name, values):
    table(name, "x,y,value", [(X[j], Y[i], value) for (i, j), value in np.ndenumerate(values)])


EASTS = {
    "rising.nc": lambda name: netcdf(name, EAST[::-1], y=Y[::-1], x=X),
    "xy.nc": lambda name: netcdf(name, EAST.T, x=X, y=Y),
    "km.nc": lambda name: netcdf(name, EAST, units="km", y=Y / 1000, x=X / 1000),
    "long.csv": lambda name: long_table(name, EAST),
    "wide.csv": lambda name: table(name, ",".join(["y", *map(str, X)]), np.c_[Y, EAST]),
    "moved.tif": lambda name: raster(name, WEST, left=300_180),
    "grid.asc": lambda name: raster(name, EAST, driver="AAIGrid"),
}


@pytest.mark.parametrize("name", EASTS)
def test_one_map_stored_in_many_ways(run, name):
    raster("west.tif", WEST)
    EASTS[name](name)
    assert run(f"west.tif {name}")[0] == close(180)
    assert run(f"{name} west.tif")[0] == close(0.18 if name == "km.nc" else 180)


def test_spacing_sets_sizes_in_the_order_of_the_first_file(run):
    raster("west.tif", WEST)
    netcdf("east.nc", EAST[::-1].T, x=X, y=Y[::-1])
    distance, err = run("west.tif east.nc --spacing 1 2")
    assert distance == close(12)
    assert err.count("transposed east.nc; flipped east.nc") == 1
    assert run("east.nc west.tif --spacing 1 2")[0] == close(6)


def test_spacing_overrides_origins_with_a_warning(run):
    raster("a.tif", WEST)
    raster("b.tif", EAST, left=300_060)
    distance, err = run("a.tif b.tif --spacing 1")
    assert distance == close(6)
    assert "origins differ" in err


def test_unusual_dimension_names(run):
    places = np.arange(10.0)
    netcdf("a.nc", WEST[:, :10], across=places, along=places)
    netcdf("b.nc", WEST[:, :10].T, along=places, across=places)
    assert run("a.nc b.nc")[0] == close(0)


def test_longitudes_from_0_and_from_minus_180(run):
    lon, lat = np.arange(14) * 360 / 14, np.arange(10.0)
    netcdf("a.nc", WEST, units="degrees", lat=lat, lon=lon)
    netcdf("b.nc", np.roll(WEST, 7, axis=1), units="degrees", lat=lat, lon=lon - 180)
    distance, err = run("a.nc b.nc")
    assert distance == close(0)
    assert "towards the poles" in err
    distance, err = run("a.nc b.nc --spacing 111")
    assert distance == close(0)
    assert "towards the poles" not in err


def test_one_scan_in_two_orientations(run):
    nibabel = pytest.importorskip("nibabel")
    affine = np.diag([1.0, 2, 3, 1])
    image = nibabel.Nifti1Image(np.stack([WEST, EAST, WEST + EAST]), affine)
    image.to_filename("a.nii")
    image.as_reoriented([[2, -1], [0, 1], [1, -1]]).to_filename("b.nii")
    assert run("a.nii b.nii")[0] == close(0)
    assert run("a.nii b.nii --ndim 2")[0] == close([0, 0, 0])
    affine[0, 3] = 1
    nibabel.Nifti1Image(image.get_fdata(), affine).to_filename("higher.nii")
    assert "3 of the 4 layers" in run("a.nii higher.nii --ndim 2")[1]
    affine[0, 1] = 1
    nibabel.Nifti1Image(image.get_fdata(), affine).to_filename("sheared.nii")
    assert "right angles" in run("sheared.nii sheared.nii --spacing 1")[1]


def test_frames_and_selections(run):
    netcdf("a.nc", np.stack([WEST, EAST], axis=-1), y=Y, x=X, month=[1, 7])
    assert run("a.nc a.nc --frame 0,1")[0] == close(180)
    assert run("a.nc a.nc --select month=1 --select month=7")[0] == close(180)
    assert run("a.nc a.nc --select month=7")[0] == close(0)
    assert "a.nc[month=7]" in run("a.nc a.nc --select month=1 --select month=7", "pairwise")[0]
    assert "month=7,level=200" in run("a.nc a.nc --select month")[1]
    assert "3 values for 2 files" in run("a.nc a.nc" + " --select month=1" * 3)[1]


def test_pairwise_puts_all_on_one_grid(run):
    for k in range(3):
        raster(f"{k}.tif", WEST, left=300_000 + 90 * k)
    run("0.tif 1.tif 2.tif -o out.csv", "pairwise")
    assert np.loadtxt("out.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))[0] == close(
        [0, 90, 180]
    )


def test_a_plot_shows_the_common_grid(run, monkeypatch):
    pytest.importorskip("matplotlib")
    drawn = []
    monkeypatch.setattr("beckmann._cli._picture.draw", lambda *args: drawn.extend(args[3]))
    raster("a.tif", WEST)
    raster("b.tif", WEST, left=299_940)
    run("a.tif b.tif --plot out.png")
    assert [(axis.start, axis.step) for axis in drawn] == [(Y[0], -30), (X[0] - 60, 30)]


@pytest.mark.parametrize(
    ("header", "a", "b", "flags", "distance"),
    [
        ("x,y,value", [(0, 0, 1), (2, 2, 1)], [(7, 0, 1), (9, 2, 1)], "", 7),
        ("x,y,value", [(1, 1, 1)], [(7, 9, 1)], "", 10),
        (
            "x,y,value",
            [(0, 0, 0), (30, 30, 0), (4, 9, 1)],
            [(0, 0, 0), (30, 30, 0), (10, 17, 1)],
            "",
            10,
        ),
        ("E,N,count", [(0, 0, 1), (5, 2, 3)], [(8, 0, 1), (13, 2, 3)], "--table long", 8),
        ("size,n", [(5, 2), (10, 0), (15, 0)], [(5, 0), (10, 0), (15, 2)], "--table long", 10),
        (
            "mz,height",
            [(50.2, 1), (61.9, 4), (90, 2)],
            [(51.7, 1), (63.4, 4), (91.5, 2)],
            "--table long",
            1.5,
        ),
    ],
)
def test_tables_of_named_columns(run, header, a, b, flags, distance):
    table("a.csv", header, a)
    table("b.csv", header, b)
    assert run(f"a.csv b.csv {flags} --save out.npz")[0] == close(distance)
    found, err = run("a.csv b.csv")
    assert found == close(distance) or (found is None and "--table" in err)


def test_a_missing_first_value_makes_no_labels(run):
    values = np.random.default_rng(0).random((8, 9))
    values[0, 0] = np.nan
    np.save("a.npy", values)
    Path("a.csv").write_text(
        "\n".join(",".join(map(str, row)) for row in values).replace("nan", "")
    )
    found, err = run("a.csv a.npy --nodata nan")
    assert found == close(0) or (found is None and "--table" in err)


def test_packed_zeros(run):
    scale = 4 / 65534
    packing = {"scale_factor": np.float32(scale), "add_offset": np.float32(32766 * scale - 2e-7)}
    for name, values in (("a.nc", WEST), ("b.nc", EAST)):
        netcdf(
            name, np.round(values / 4 * 65532 - 32766).astype("i2"), attributes=packing, y=Y, x=X
        )
    assert run("a.nc b.nc")[0] == close(180)


def hdf5(name, values):
    with pytest.importorskip("h5py").File(name, "w") as file:
        file["image"] = np.where(values > 0, 65535, 0).astype("u2")


def mrc(name, values):
    with pytest.importorskip("mrcfile").new(name, np.stack([values] * 2)) as file:
        file.voxel_size = 0.5


def mgz(name, values):
    image = pytest.importorskip("nibabel").MGHImage(np.stack([values] * 2), np.diag([3, 3, 3, 1]))
    image.to_filename(name)


def xlsx(name, values):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in values.tolist():
        book.active.append(row)
    book.save(name)


def dicom(name, values):
    pydicom = pytest.importorskip("pydicom")
    file = pydicom.Dataset()
    file.SOPClassUID, file.SOPInstanceUID = pydicom.uid.CTImageStorage, pydicom.uid.generate_uid()
    file.set_pixel_data((values + 100).astype("u2"), "MONOCHROME2", 16)
    file.PixelSpacing, file.RescaleSlope, file.RescaleIntercept = [0.25, 0.25], 1, -100
    file.save_as(name, enforce_file_format=True)


def fits(name, values):
    pytest.importorskip("astropy.io.fits").writeto(name, values)


@pytest.mark.parametrize(
    ("write", "cell"), [(hdf5, 1), (fits, 1), (mrc, 0.5), (mgz, 3), (xlsx, 1), (dicom, 0.25)]
)
def test_formats_bring_their_cell_size(run, write, cell):
    names = [f"{name}.{write.__name__}" for name in "ab"]
    write(names[0], WEST)
    write(names[1], EAST)
    assert run(" ".join(names))[0] == close(6 * cell)


def test_a_mask_in_a_sidecar(run):
    raster("a.tif", WEST)
    raster("b.tif", WEST + EAST, mask=EAST == 0)
    assert Path("b.tif.msk").exists()
    assert run("a.tif b.tif")[0] == close(0)


@pytest.mark.parametrize("crs", ["EPSG:2263", "EPSG:32633"])
def test_another_projection_is_refused(run, crs):
    raster("a.tif", WEST)
    raster("b.tif", WEST, crs=crs)
    distance, err = run("a.tif b.tif")
    assert distance is None
    assert all(word in err for word in ("a.tif", "b.tif", crs))


@pytest.mark.parametrize("row", ROWS, ids=[row["arguments"] for row in ROWS])
def test_listed_cases(run, monkeypatch, row):
    monkeypatch.chdir(row["folder"])
    distance, err = run(row["arguments"])
    if distance is None or not row["distance"] or distance != close(float(row["distance"])):
        word = row.get("or_a_refusal_naming" if distance is None else "or_a_warning_naming")
        assert word, (distance, err)
        assert word in err
