"""Images and TIFF: colour, depth, transparency, orientation, stacks and pixel sizes."""

import gzip

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from beckmann._read import read

RNG = np.random.default_rng(0)
GREY = RNG.integers(0, 256, (6, 7), np.uint8)
DEEP = RNG.integers(0, 65536, (6, 7, 4), np.uint16)
STACK = RNG.integers(0, 65536, (2, 5, 6, 7), np.uint16)
LUMA = np.array([0.299, 0.587, 0.114])


@pytest.fixture
def path(tmp_path):
    """A name that does not give the format away."""
    return tmp_path / "image.dat"


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "PPM", "BMP", "GIF", "WEBP"])
@pytest.mark.parametrize("mode", ["L", "RGB", "P"])
def test_lossless_formats_and_gzip(path, kind, mode):
    mode = "L" if (kind, mode) == ("PPM", "P") else mode
    Image.fromarray(GREY).convert(mode).save(path, kind, lossless=True, dpi=(300, 300))
    values, spacing = read(path)
    assert_array_equal(values, GREY)
    assert spacing == (1, 1)
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_array_equal(read(path, invert=True).values, 255 - GREY)
    with pytest.raises(ValueError, match="limit of 5"):
        read(path, max_cells=5)


@pytest.mark.parametrize("bands", [1, 2, 3, 4])
@pytest.mark.parametrize("kind", ["PNG", "TIFF"])
def test_sixteen_bits_and_alpha(path, bands, kind):
    pixels = np.ascontiguousarray(DEEP[..., :bands].squeeze())
    if kind == "PNG":
        path.write_bytes(imagecodecs.png_encode(pixels))
    else:
        extra = {} if bands % 2 else {"extrasamples": ["unassalpha"]}
        tifffile.imwrite(path, pixels, photometric="rgb" if bands > 2 else "minisblack", **extra)
    light = DEEP[..., :3] @ LUMA if bands > 2 else DEEP[..., 0]
    opacity = 1 if bands % 2 else DEEP[..., bands - 1] / 65535
    assert_allclose(read(path).values, light * opacity)
    assert_allclose(read(path, invert=True).values, (65535 - light) * opacity)


@pytest.mark.parametrize(("mode", "key"), [("L", 0), ("P", 0), ("RGB", (0, 0, 0))])
def test_a_transparent_colour_is_not_ink(path, mode, key):
    image = Image.fromarray(np.array([[0, 55, 255]], np.uint8)).convert(mode)
    image.save(path, "PNG", transparency=key)
    assert_array_equal(read(path, invert=True).values, [[0, 200, 0]])


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "PPM"])
def test_one_bit(path, kind):
    Image.fromarray(GREY > 99).save(path, kind)
    assert_array_equal(read(path, invert=True).values, GREY <= 99)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation(path, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(GREY).save(path, "JPEG", exif=exif)
    with Image.open(path) as image:
        stored, expected = np.asarray(image), np.asarray(ImageOps.exif_transpose(image))
    assert_array_equal(read(path).values, expected)
    tifffile.imwrite(path, stored, extratags=[(274, "H", 1, orientation)])
    assert_array_equal(read(path).values, expected)


@pytest.mark.parametrize("kind", ["PNG", "GIF", "TIFF"])
def test_frames(path, kind):
    Image.fromarray(GREY).save(path, kind, save_all=True, append_images=[Image.fromarray(~GREY)])
    assert_array_equal(read(path, frame=1).values, ~GREY)
    with pytest.raises(ValueError, match=r"no frame 2.*0 to 1"):
        read(path, frame=2)


@pytest.mark.parametrize("body", [b"P2 3 1 1000 7 1000 2", b"P5\n#c\n3 1\n1000\n\0\7\3\xe8\0\2"])
def test_pgm_keeps_its_values(path, body):
    path.write_bytes(body)
    raster = read(path, nodata=1000, invert=True)
    assert (raster.values.tolist(), raster.nodata_cells) == ([[993, 0, 998]], 1)


def test_tiff_colour_models(path):
    tifffile.imwrite(path, GREY, photometric="miniswhite")
    assert_array_equal(read(path).values, 255 - GREY)
    assert_array_equal(read(path, invert=True).values, GREY)
    tifffile.imwrite(path, DEEP[..., :3].transpose(2, 0, 1), photometric="rgb", planarconfig=2)
    assert_allclose(read(path).values, DEEP[..., :3] @ LUMA)
    tifffile.imwrite(path, np.array([[[51, 51], [0, 0]]], np.uint8), extrasamples=["assocalpha"])
    assert_allclose(read(path).values, [[51, 0]])
    assert_allclose(read(path, invert=True).values, [[0, 0]], atol=1e-9)
    Image.fromarray(GREY).convert("CMYK").save(path, "TIFF")
    assert_allclose(read(path).values, GREY)


@pytest.mark.parametrize("options", [{}, {"compression": "lzw"}, {"truncate": True}])
def test_a_stack_is_a_volume(path, options):
    tifffile.imwrite(path, STACK[0], byteorder=">", **options)
    assert_array_equal(read(path).values, STACK[0])
    assert_array_equal(read(path, frame=3).values, STACK[0, 3])


def test_tiles_overviews_and_jpeg(path):
    with tifffile.TiffWriter(path) as file:
        file.write(STACK[0, 0], tile=(16, 16), metadata=None)
        file.write(STACK[0, 0, ::2, ::2], subfiletype=1, metadata=None)
    assert_array_equal(read(path).values, STACK[0, 0])
    tifffile.imwrite(path, np.full((16, 16, 3), (200, 50, 0), np.uint8), compression="jpeg")
    assert_allclose(read(path).values, LUMA @ (200, 50, 0), atol=2)


def test_pages_written_one_by_one(path):
    for plane in STACK[0]:
        tifffile.imwrite(path, plane, append=True)
    assert_array_equal(read(path).values, STACK[0])
    assert_array_equal(read(path, frame=4, max_cells=42).values, STACK[0, 4])


def test_imagej_and_ome(tmp_path):
    a, b = tmp_path / "a.tif", tmp_path / "b.tif"
    notes = {"axes": "TZYX", "unit": "micron", "spacing": 3}
    tifffile.imwrite(a, STACK, imagej=True, resolution=(4, 2), metadata=notes)
    notes = {"axes": "TZYX", "PhysicalSizeZ": 3, "PhysicalSizeY": 0.5, "PhysicalSizeX": 250}
    tifffile.imwrite(b, STACK, ome=True, metadata=notes | {"PhysicalSizeXUnit": "nm"})
    first, second = read(a, frame=1), read(b, frame=1)
    assert (first.spacing, first.unit) == ((3, 0.5, 0.25), "µm")
    assert (second.spacing, second.unit) == ((3000, 500, 250), "nm")
    assert_array_equal(first.values, STACK[1])
    assert_array_equal(second.values, STACK[1])
    with pytest.raises(ValueError, match=r"2 time points.*frame="):
        read(a)


def test_channels(path):
    tifffile.imwrite(path, STACK, imagej=True, metadata={"axes": "TCYX"})
    assert_array_equal(read(path, frame=1, variable="3").values, STACK[1, 3])
    with pytest.raises(ValueError, match=r"5 channels.*variable="):
        read(path, frame=1)


def geotiff(path, values, size=30.0, west=1000.0, tags=(), **options):
    keys = (1, 1, 0, 2, 1024, 0, 1, 1, 3076, 0, 1, 9001)
    place = [(33550, "d", 3, (size, 20, 0)), (33922, "d", 6, (0, 0, 0, west, 5000, 0))]
    tags = [*place, (34735, "H", len(keys), keys), *tags]
    tifffile.imwrite(path, values, photometric="minisblack", extratags=tags, **options)
    return path


@pytest.mark.parametrize("compression", ["lzw", "deflate"])
def test_geotiff(path, compression):
    item = '<Item name="{0}" sample="0" role="{0}">{1}</Item>'.format
    notes = f"<GDALMetadata>{item('scale', 0.5)}{item('offset', 1)}</GDALMetadata>"
    tags = [(42112, "s", 0, notes), (42113, "s", 0, "-9")]
    values = np.array([[-9, 4], [0, 2]], np.int16)
    raster = read(geotiff(path, values, tags=tags, compression=compression), nodata=2)
    assert (raster.values.tolist(), raster.nodata_cells) == ([[0, 3], [1, 0]], 2)
    assert (raster.spacing, raster.unit, raster.origin) == ((20, 30), "m", (4990, 1015))


def test_geotiff_bands_nan_and_mask(path):
    geotiff(path, DEEP, planarconfig="contig", extrasamples=[0, 0, 0])
    assert_array_equal(read(path, frame=2).values, DEEP[..., 2])
    with pytest.raises(ValueError, match="4 bands"):
        read(path)
    values = np.array([[np.nan, 4]], np.float32)
    assert np.isnan(read(geotiff(path, values)).values[0, 0])
    assert read(geotiff(path, values, tags=[(42113, "s", 0, "nan")])).nodata_cells == 1
    geotiff(path, GREY, metadata=None)
    tifffile.imwrite(path, GREY > 99, append=True, subfiletype=4, photometric=4, metadata=None)
    assert_array_equal(read(path).values, GREY * (GREY > 99))


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF", "PPM", "BMP", "GIF"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_truncated(path, kind, pack):
    noise = Image.fromarray(RNG.integers(0, 256, (64, 64), np.uint8))
    noise.save(
        path, kind, **({"save_all": True, "append_images": [noise]} if kind == "TIFF" else {})
    )
    whole = pack(path.read_bytes())
    for length in (12, len(whole) // 2, len(whole) * 9 // 10):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"image\.dat: .*truncated.*\Z"):
            read(path)


def test_public_images(data, caplog):
    worms = read(data / "field/worms_C01_w1.tif")
    assert (worms.values.dtype, worms.spacing, worms.unit) == (np.uint16, (6.25, 6.25), "µm")
    with pytest.warns(UserWarning, match="degrees"):
        people = read(data / "field/gpw_v411_2020_count_2020.tif")
    assert (people.values.dtype, people.values.min(), people.nodata_cells) == (np.float32, 0, 3366)
    radar = min(data.glob("field/*.pgm.gz"))
    with gzip.open(radar) as file:
        expected = np.asarray(Image.open(file))
    assert_array_equal(read(radar, nodata=255).values, expected * (expected != 255))
    assert not caplog.records
