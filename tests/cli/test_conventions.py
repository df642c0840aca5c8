"""What files state in conventions of their own, and values that are not meant as mass."""

import ctypes
import json
import struct
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import beckmann
from beckmann import read
from beckmann._cli import main

RNG = np.random.default_rng(0)
SPOT = np.zeros((8, 10), "u1")
SPOT[1, 3] = 100
MOVED = np.roll(SPOT, (3, 4), (0, 1))
CUBE = np.zeros((6, 8, 12), "f4")
CUBE[1, 2, 1] = 1
DEEPER = np.roll(CUBE, (2, 8), (0, 2))  # By 4 µm along z and along x.


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def run(line):
        code = main(["distance", *line.split(), "--json", "--backend", "numpy"])
        out, err = capsys.readouterr()
        return json.loads(out)["distance"] if code == 0 else None, err

    return run


def close(distance):
    return pytest.approx(distance, rel=2e-3, abs=1e-9)


def bordered(values, marker, dtype):
    values = values.astype(dtype)
    values[:, :2] = marker
    return values


def odim(name, values, group="dataset1/data1", **where):
    with h5py.File(name, "w") as file:
        file["dataset1/data1/data"] = bordered(values, 255, "u1")
        what = {"gain": 0.5, "offset": -32.0, "nodata": 255.0, "undetect": 0.0}
        file.create_group(f"{group}/what").attrs.update(what)
        file.create_group("where").attrs.update(where or {"xscale": 1000.0, "yscale": 2000.0})
    return name


@pytest.mark.parametrize("group", ["dataset1/data1", "dataset1"])
def test_odim(run, group):
    raster = read(odim("a.h5", SPOT, group))
    assert_array_equal(raster.values, (SPOT > 0) * 18)
    assert (raster.spacing, raster.unit, raster.nodata_cells) == ((2000, 1000), "m", 16)
    odim("b.h5", MOVED, group)
    assert run("a.h5 b.h5") == (close(np.hypot(6000, 4000)), "")


def test_odim_quality_is_not_packed_as_its_data():
    with h5py.File(odim("a.h5", SPOT), "a") as file:
        file["dataset1/data1/quality1/data"] = SPOT
    assert_array_equal(read("a.h5", variable="dataset1/data1/quality1/data").values, SPOT)


def test_odim_of_two_places_or_in_rays(run):
    where = {"xscale": 500.0, "yscale": 500.0, "projdef": np.bytes_("+proj=laea"), "UL_lat": 60.0}
    odim("a.h5", SPOT, UL_lon=10.0, **where)
    odim("b.h5", MOVED, UL_lon=10.0, **where)
    odim("c.h5", SPOT, UL_lon=11.0, **where)
    assert run("a.h5 b.h5") == (close(2500), "")
    distance, err = run("a.h5 c.h5")
    assert distance is None
    assert "UL_lon=11" in err
    with pytest.warns(UserWarning, match="polar scan"):
        read(odim("d.h5", SPOT, rscale=250.0))


def voxels(name, values, sizes=(2, 0.5, 0.5), **attrs):
    with h5py.File(name, "w") as file:
        file["raw"] = values
        file["raw"].attrs.update(element_size_um=np.array(sizes, "f4"), **attrs)
    return name


def test_element_size(run):
    raster = read(voxels("a.h5", CUBE))
    assert (raster.spacing, raster.unit, raster.origin) == ((2, 0.5, 0.5), "µm", None)
    voxels("b.h5", DEEPER)
    assert run("a.h5 b.h5") == (close(32**0.5), "")
    assert_array_equal(read("a.h5", frame=1).values, CUBE[1])
    assert read(voxels("c.h5", SPOT, (1, 0.1, 0.3))).spacing == (0.1, 0.3)
    assert read(voxels("c.h5", np.stack([CUBE, DEEPER])), frame=1).spacing == (2, 0.5, 0.5)
    tags = json.dumps({"axes": [{"key": key} for key in "xyzc"]})
    raster = read(voxels("c.h5", np.stack([CUBE, DEEPER], -1), axistags=tags), frame=1)
    assert raster.spacing == (0.5, 0.5, 2)
    assert_array_equal(raster.values, DEEPER)
    with pytest.warns(UserWarning, match="dim_0 in no unit"):
        read(voxels("c.h5", CUBE, (0.5, 0.5)))


def ome(name, values, axes="zyx", scale=(2, 0.5, 0.5), shift=None, version=2, **more):
    group = zarr.open_group(name, mode="w", zarr_format=version)
    datasets = []
    for k in (1, 2):
        level = values[..., ::k, ::k]
        group.create_array(f"s{k}", shape=level.shape, dtype=level.dtype)[...] = level
        steps = [{"type": "scale", "scale": [*scale[:-2], k * scale[-2], k * scale[-1]]}]
        steps += [{"type": "translation", "translation": shift}] if shift else []
        datasets.append({"path": f"s{k}", "coordinateTransformations": steps})
    kinds = {"c": {"type": "channel"}, "t": {"type": "time", "unit": "second"}}
    axes = [{"name": a, **kinds.get(a, {"type": "space", "unit": "micrometer"})} for a in axes]
    attrs = {"multiscales": [{"axes": axes, "datasets": datasets, **more}]}
    group.attrs.update(attrs if version == 2 else {"ome": attrs})
    return name


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr(run, version):
    ome("a.zarr", CUBE, version=version)
    ome("a.zarr/labels/cells", DEEPER, version=version)
    zarr.open_group("a.zarr/labels", mode="a", zarr_format=version)
    ome("b.zarr", CUBE, shift=[4, 0, 4], version=version)
    assert run("a.zarr b.zarr")[0] == close(32**0.5)
    raster = read("a.zarr", variable="s2")
    assert (raster.spacing, raster.unit, raster.axes) == ((2, 1, 1), "µm", ("z", "y", "x"))
    assert_array_equal(read("a.zarr", variable="labels/cells/s1").values, DEEPER)


def test_ome_zarr_channels_and_times_need_a_choice():
    with pytest.raises(ValueError, match="6 steps of c"):
        read(ome("a.zarr", CUBE, "cyx"))
    assert_array_equal(read("a.zarr", select={"c": 1}).values, CUBE[1])
    ome("b.zarr", np.stack([CUBE, DEEPER]), "tcyx", (30, 1, 0.5, 0.5))
    with pytest.raises(ValueError, match="t: 0, 30"):
        read("b.zarr", frame=1)
    assert_array_equal(read("b.zarr", select={"t": 30}, frame=3).values, DEEPER[3])


def test_ome_zarr_transformations_of_all_levels():
    twice = [{"type": "scale", "scale": [2, 2, 2]}]
    raster = read(ome("a.zarr", CUBE, shift=[1, 2, 3], coordinateTransformations=twice))
    assert (raster.spacing, raster.origin) == ((4, 1, 1), (2, 4, 6))
    with pytest.warns(UserWarning, match="not a plain scale"):
        assert read(ome("b.zarr", CUBE, coordinateTransformations=[{"type": "affine"}])).spacing


def test_several_nodata_values(run):
    for name, values in (("a.npy", SPOT), ("b.npy", MOVED)):
        np.save(name, bordered(np.where(values, values, -8.888e6), -9.999e6, "f4"))
    assert run("--nodata -9999000 --nodata -8.888e6 a.npy b.npy") == (close(5), "")
    assert_array_equal(read("a.npy", nodata=[-9999000, -8888000]).values, SPOT)


@pytest.mark.parametrize(
    ("marker", "dtype"), [("65535", "u2"), ("-9999", "i2"), ("9999.9", "f4"), ("9.96921e+36", "f4")]
)
def test_an_undeclared_marker(run, marker, dtype):
    np.save("a.npy", bordered(SPOT, float(marker), dtype))
    np.save("b.npy", bordered(MOVED, float(marker), dtype))
    assert f"pass --nodata {marker}\n" in run("a.npy b.npy")[1]
    assert run(f"a.npy b.npy --nodata {marker}") == (close(5), "")


def test_a_marker_is_named_as_stored_and_found_off_the_sample():
    values = np.ones((600, 600), "u2")
    values[0, 1:5] = 65535, 65535, 65534, 7
    with h5py.File("a.h5", "w") as file:
        file["rain"] = values
        file["rain"].attrs["scale_factor"] = 0.01
    with pytest.warns(UserWarning, match="24% of its mass.*nodata=65535$"):
        read("a.h5")


@pytest.mark.parametrize(
    "values",
    [
        bordered(SPOT * 0, 65535, "u2"),
        bordered(SPOT * 0 + 9, 65535, "u2"),
        np.minimum(RNG.random((20, 20)) * 1e5, 65535).astype("u2"),
        bordered(SPOT, 5000, "i4"),
        np.array([0, 3, 999, 12]),
        np.r_[RNG.integers(0, 20_000, 1000), 65535, 65535],
        np.array([0, 1, np.inf, np.inf]),
    ],
    ids=["mask", "two levels", "saturated", "counts", "one count", "little mass", "infinite"],
)
def test_what_is_no_marker(values):
    assert_array_equal(read(values).values, values)


def test_clip(run):
    for name, values in (("a.npy", SPOT), ("b.npy", MOVED)):
        noise = RNG.integers(-1024, -999, values.shape)
        np.save(name, bordered(np.where(values, -200, noise), -32768, "i2"))
    assert "--clip" in run("a.npy b.npy")[1]
    assert run("--clip -1e3 a.npy b.npy") == (close(5), "")
    assert_array_equal(read("a.npy", clip=-1000).values, (SPOT > 0) * 800)
    assert_array_equal(read(np.array([3, 250], "u1"), clip=5).values, [0, 245])
    assert_array_equal(read([-1, np.nan, 2, 7], clip=-2, nodata=7).values, [1, np.nan, 4, 0])
    with pytest.raises(ValueError, match="clip must be a finite"):
        read(SPOT, clip=np.nan)


def test_dark_on_white(run):
    Image.fromarray(250 - 2 * SPOT).save("a.png")
    Image.fromarray(250 - 2 * MOVED).save("b.png")
    assert run("a.png b.png")[1].count("pass --invert\n") == 2
    assert run("a.png b.png --invert --clip 5") == (close(5), "")
    with pytest.warns(UserWarning, match="dark on white.*invert=True"):
        beckmann.distance(Image.open("a.png"), MOVED, backend="numpy")
    Image.fromarray(SPOT).save("c.png")
    assert run("c.png c.png --cost a.png") == (0, "")


def painted(name, first, second):
    picture = np.zeros((8, 10, 3), "u1")
    picture[:, 1], picture[:, 7] = first, second
    Image.fromarray(picture).save(name)
    return Image.fromarray(picture)


def test_colours_that_luminance_does_not_tell_apart(run):
    red, green, blue = (255, 0, 0), (0, 130, 0), (0, 0, 255)
    a, b = painted("a.png", red, green), painted("b.png", green, red)
    assert "warning: a.png and b.png differ in colour but hardly in lum" in run("a.png b.png")[1]
    for pair in ((a, b), (read("a.png"), read(read("b.png")))):
        with pytest.warns(UserWarning, match="luminance"):
            beckmann.distance(*pair, backend="numpy")
    painted("c.png", red, blue)
    assert run("a.png c.png")[1] == "beckmann: the colours differ, and only luminance is compared\n"
    assert run("a.png a.png")[1] == ""
    painted("c.png", 9, 90)
    painted("d.png", 90, 9)
    assert run("c.png d.png")[1] == ""


def test_channels_first():
    picture = np.ones((3, 10, 12))
    with pytest.warns(UserWarning, match="volume 3 cells deep"):
        beckmann.distance(picture, picture, backend="numpy")


def grib1(values, level=500, hours=0, local=0, columns=None):
    """One message, on cells of 5 degrees from 60 N 0 E. `local` bytes extend its first section."""

    def section(body):
        return (len(body) + 3).to_bytes(3) + body

    rows, width = values.shape
    product = bytes([128, 74, 1, 255, 0x80, 130, 100]) + level.to_bytes(2)
    product += bytes([20, 1, 1, 0, 0, 1, hours, 0, 0, 0, 0, 0, 21, 98, 0, 0]) + bytes(local)
    corners = [n.to_bytes(3) for n in (60_000, 0, 65_000 - 5000 * rows, 5000 * (width - 1))]
    grid = struct.pack(">3B2H", 0, 255, 0, columns or width, rows) + b"".join(corners[:2])
    grid += b"\x80" + b"".join(corners[2:]) + struct.pack(">2H5x", 5000, 5000)
    data = b"\x08" + bytes(6) + b"\x08" + values.tobytes() + b"\0"
    body = section(product) + section(grid) + section(data) + b"7777"
    return b"GRIB" + (len(body) + 8).to_bytes(3) + b"\1" + body


def test_nothing_but_the_report_reaches_stdout(capfd):
    Path("a.grib").write_bytes(grib1(SPOT, local=24))
    Path("b.grib").write_bytes(grib1(MOVED, local=24))
    main(["distance", "a.grib", "b.grib", "--json", "--spacing=1", "--backend=numpy"])
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)  # As at exit.
    assert json.loads(capfd.readouterr().out)["distance"] == close(5)


def test_grib_messages_by_level_and_time(run):
    Path("a.grib").write_bytes(grib1(SPOT) + grib1(MOVED, 850) + grib1(SPOT, 850, hours=6))
    line = "a.grib a.grib --spacing 1 --select level=500 --select level=850"
    assert "step: 0, 6" in run(line)[1]
    assert run(f"{line},step=0") == (close(5), "")
    assert run(f"{line},time=2020-01-01,valid_time=2020-01-01T06") == (0, "")
    assert run(f"{line} --frame 0,1") == (0, "")
    assert "level: 500, 850" in run("a.grib a.grib --select level=50")[1]
    assert "some of: level, time" in run("a.grib a.grib --select height=2")[1]


def grib2():
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, 10, 0, -1, 50)}
    with rasterio.open("a.tif", "w", "GTiff", 10, 8, 2, dtype="float64", **place) as file:
        file.write(np.stack([SPOT, MOVED]))
    options = {}
    for band in (1, 2):
        options[f"BAND_{band}_PDS_PDTN"] = 1
        numbers = f"0 0 2 0 96 0 0 1 0 100 0 50000 255 0 0 3 {band + 4} 10"
        options[f"BAND_{band}_PDS_TEMPLATE_ASSEMBLED_VALUES"] = numbers
    rasterio.shutil.copy("a.tif", "a.grb2", driver="GRIB", discipline=0, INPUT_UNIT="K", **options)
    return Path("a.grb2")


def test_grib_2_by_hectopascals_and_member():
    with pytest.warns(UserWarning, match="degrees"):
        assert_allclose(read(grib2(), select={"level": 500.0, "member": 6}).values, MOVED)


def test_a_reduced_grid_is_not_called_damaged():
    second = bytearray(grib2().read_bytes())
    at = 16
    while second[at + 4] != 3:
        at += int.from_bytes(second[at : at + 4])
    second[at + 10] = 2
    for message in (grib1(SPOT, columns=0xFFFF), second):
        Path("b.grib").write_bytes(message)
        with pytest.raises(ValueError, match=r"b\.grib: it is on a reduced grid.*cdo"):
            read("b.grib")
