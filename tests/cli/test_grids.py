"""Files on grids that differ, each pair with a distance known by construction."""

import json
import math
import struct
from pathlib import Path

import numpy as np
import pytest

import beckmann
from beckmann._cli import main

EARTH = 6371.0088


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        code = main(["distance", *line.split(), "--json", "--backend", "numpy"])
        out, err = capsys.readouterr()
        return json.loads(out) if code == 0 else None, err

    return run


def dot(shape, *cell):
    values = np.zeros(shape)
    values[cell] = 1
    return values


def raster(name, values, step=30, left=0, top=0, crs="EPSG:32633", driver="GTiff"):
    rasterio = pytest.importorskip("rasterio")
    place = rasterio.Affine(step, 0, left, 0, -step, top)
    with rasterio.open(name, "w", driver, *values.shape[::-1], 1, crs, place, "float64") as file:
        file.write(values, 1)


def along_parallel(lat, apart):
    return 2 * EARTH * math.asin(math.cos(math.radians(lat)) * math.sin(math.radians(apart / 2)))


def test_cells_twice_as_wide(run):
    raster("fine.tif", np.kron(dot((8, 10), 1, 1), np.ones((2, 2))))
    raster("coarse.tif", 4 * dot((8, 10), 4, 5), step=60)
    report, err = run("fine.tif coarse.tif --no-normalize")
    assert report["distance"] == pytest.approx(4 * 300)
    assert err.count("\n") == 1
    assert "shared fine.tif by overlap among 8 x 10 cells of 60 x 60 m" in err
    assert f"by {math.hypot(15, 15):.3g} m" in err
    assert "fit" not in report["settings"]


def test_lattices_a_part_of_a_cell_apart(run):
    hill = np.outer(*[np.hanning(12)] * 2)
    raster("on.tif", hill)
    raster("off.tif", hill, left=404, top=-303)
    assert run("on.tif off.tif")[0]["distance"] == pytest.approx(505, rel=2e-3)
    raster("far.tif", hill, crs="EPSG:32634")
    assert "--spacing" not in run("on.tif far.tif")[1]


def test_walls_and_cost_are_never_resampled(run):
    raster("fine.tif", dot((6, 6), 0, 0))
    raster("coarse.tif", dot((3, 3), 0, 2), step=60)
    raster("wall.tif", dot((3, 3), slice(2), 1), step=60)
    report, err = run("fine.tif coarse.tif --walls wall.tif --metric cityblock")
    assert report["distance"] == pytest.approx(360, rel=1e-3)
    assert "more with walls" in err
    assert "--cost fine.tif is not on" in run("fine.tif coarse.tif --cost fine.tif")[1]
    assert "--walls nodata needs" in run("fine.tif coarse.tif --walls nodata")[1]


def test_a_unit_converts_lengths_and_prices(run):
    raster("a.tif", dot((8, 10), 1, 1))
    raster("b.tif", dot((8, 10), 4, 5))
    report, _ = run("a.tif b.tif --unit km")
    assert (report["unit"], report["spacing"]) == ("km", [0.03, 0.03])
    assert report["distance"] == pytest.approx(0.15)
    report, _ = run("a.tif b.tif --unit km --unbalanced 0.05")
    assert report["distance"] == pytest.approx(0.1, rel=1e-3)
    assert "cannot convert" in run("a.tif b.tif --unit kg")[1]


def test_kinds_of_degrees(run):
    def world(name, column, crs, driver="GTiff"):
        raster(name, dot((5, 8), 2, column), 5, -2.5, 62.5, crs, driver)

    world("east.tif", 4, "EPSG:4326")
    world("ball.tif", 2, "+proj=longlat +R=6367470")
    world("mars.tif", 2, "+proj=longlat +R=3396190")
    world("bare.asc", 2, None, "AAIGrid")
    true = along_parallel(50, 10)
    assert run("ball.tif east.tif --sphere")[0]["distance"] == pytest.approx(true)
    assert run("bare.asc east.tif --sphere")[0]["distance"] == pytest.approx(true)
    assert run("bare.asc east.tif --sphere --unit m")[0]["distance"] == pytest.approx(1000 * true)
    assert "projections differ" in run("mars.tif east.tif --sphere")[1]
    raster("metres.asc", dot((5, 8), 2, 2), top=9000, crs=None, driver="AAIGrid")
    assert "metres.asc reaches beyond a pole" in run("metres.asc east.tif --sphere")[1]
    assert "add --sphere" in run("east.tif east.tif --unit km")[1]


def gaussian_grib(name, values, north):
    """The first edition: sections for the product, the grid and the data."""

    def three(*numbers):
        return b"".join((abs(n) | (n < 0) << 23).to_bytes(3) for n in numbers)

    rows, columns = values.shape
    step, north = 360_000 // columns, round(1000 * north)
    product = bytes([2, 98, 1, 255, 128, 61, 1, 0, 0, 20, 1, 1, 0, 0, 1, *[0] * 6, 21, 0, 0, 0])
    grid = struct.pack(">3B2H", 0, 255, 4, columns, rows) + three(north, 0) + b"\x80"
    grid += three(-north, 360_000 - step) + struct.pack(">2H5x", step, rows // 2)
    data = bytes([8, *[0] * 6, 8]) + values.astype("u1").tobytes() + b"\0"
    body = b"".join(three(len(x) + 3) + x for x in (product, grid, data)) + b"7777"
    Path(name).write_bytes(b"GRIB" + three(len(body) + 8) + b"\1" + body)


def test_gaussian_latitudes(run):
    pytest.importorskip("rasterio")
    lat = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(24)[0]))[::-1]
    gaussian_grib("a.grib", dot((24, 48), 3, 2), lat[0])
    gaussian_grib("b.grib", dot((24, 48), 3, 6), lat[0])
    assert run("a.grib b.grib --sphere")[0]["distance"] == pytest.approx(along_parallel(lat[3], 30))


def sky(name, values, reference, *, kind="TAN", step=1 / 3600, turn=0):
    """With its reference point on this pixel of one image, and its rows along that one's."""
    wcs = pytest.importorskip("astropy.wcs").WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = [f"RA---{kind}", f"DEC--{kind}"], [150, 70 * (kind == "TAN")]
    wcs.wcs.cdelt = -step, step
    before, wcs.wcs.crval = wcs.wcs.crval[0], wcs.wcs_pix2world([reference], 1)[0]
    wcs.wcs.crpix = reference
    angle = math.radians(turn - (wcs.wcs.crval[0] - before) * math.sin(math.radians(70)))
    angle *= kind == "TAN"
    wcs.wcs.pc = [[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]]
    pytest.importorskip("astropy.io.fits").writeto(name, values, wcs.to_header())


def test_the_sky(run):
    sky("a.fits", dot((80, 90), 1, 1), (0, 0))
    sky("b.fits", dot((80, 90), 4, 5), (400, 60))
    sky("askew.fits", dot((80, 90), 4, 5), (400, 60), turn=1)
    for line in ("a.fits b.fits", "b.fits a.fits"):
        report, err = run(line)
        assert (report["distance"], err) == (pytest.approx(5 / 3600), "")
    assert "projections differ" in run("a.fits askew.fits")[1]
    assert "image of the sky" in run("a.fits a.fits --sphere")[1]
    with pytest.raises(ValueError, match="sky"):
        beckmann.Sphere.of(beckmann.read("a.fits"))
    sky("c.fits", dot((6, 8), 1, 1), (0, 0), kind="CAR", step=10)
    sky("d.fits", dot((6, 8), 4, 1), (0, 0), kind="CAR", step=10)
    report, _ = run("c.fits d.fits --sphere")
    assert (report["distance"], report["unit"]) == (pytest.approx(30), "degree")
    assert "sky" in run("c.fits d.fits --sphere --unit km")[1]


def test_two_sizes(run):
    np.save("wide.npy", dot((8, 10), 1, 1))
    np.save("narrow.npy", dot((8, 5), 4, 4))
    assert "--fit pad" in run("wide.npy narrow.npy")[1]
    assert run("wide.npy narrow.npy --fit pad")[0]["distance"] == pytest.approx(math.hypot(3, 3))
    report, err = run("wide.npy narrow.npy --fit resize")
    assert (report["distance"], report["settings"]["fit"]) == (pytest.approx(5), "resize")
    assert "resized all to 8 x 5" in err
