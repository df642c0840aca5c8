"""Maps, scans, FITS, MRC and DICOM, on files that each format's own library writes."""

import gzip
import sys

import h5py
import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import rasterio
import rasterio.shutil
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.io import netcdf_file

from beckmann import read

RNG = np.random.default_rng(0)
CUBE = RNG.integers(1, 200, (4, 5, 6)).astype(np.int16)
PLANE = CUBE[0]
PLACE = rasterio.Affine(30, 0, 1000, 0, -30, 5000)
AFFINE = np.array([[0, -2.0, 0, 10], [0, 0, 3, 20], [1.5, 0, 0, 30], [0, 0, 0, 1]])
LOSSLESS = {"JP2OpenJPEG": {"reversible": "YES", "quality": 100}}


def write_map(path, values=PLANE, driver="GTiff", crs="EPSG:32633", transform=PLACE, **options):
    bands = values.reshape(-1, *values.shape[-2:])
    layout = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    options |= layout | LOSSLESS.get(driver, {}) | {"crs": crs, "transform": transform}
    with rasterio.open(path, "w", driver=driver, dtype=values.dtype, **options) as file:
        file.write(bands)
    return path


@pytest.fixture(params=["geo", "images"])
def extra(request, monkeypatch):
    """With rasterio, and as if it were absent. Call the result once the files are written."""

    def enter():
        if request.param == "images":
            monkeypatch.setitem(sys.modules, "rasterio", None)
        return request.param

    return enter


def limited(path, cells, **options):
    read(path, max_cells=cells, **options)
    with pytest.raises(ValueError, match=f"limit of {cells - 1}"):
        read(path, max_cells=cells - 1, **options)


@pytest.mark.parametrize(
    ("name", "driver"),
    [("a.tif", "GTiff"), ("a.asc", "AAIGrid"), ("a.img", "ENVI"), ("a.jp2", "JP2OpenJPEG")],
)
def test_maps(tmp_path, name, driver):
    path = write_map(tmp_path / name, driver=driver, nodata=int(PLANE[0, 0]))
    raster = read(path)
    assert_array_equal(raster.values, PLANE * (PLANE[0, 0] != PLANE))
    assert (raster.spacing, raster.unit, raster.origin) == ((30, 30), "m", (4985, 1015))
    assert raster._crs == "EPSG:32633"
    limited(path, PLANE.size)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="truncated"):
        read(path)


def test_esri_ascii_keeps_its_digits_and_refuses_words(tmp_path):
    path, head = tmp_path / "a.gz", b"ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 2\n"
    path.write_bytes(gzip.compress(head + b"0.123456789012 3\n"))
    assert read(path).values.tolist() == [[0.123456789012, 3]]
    path.write_bytes(head + b"1 oops\n")
    with pytest.raises(ValueError, match="oops"):
        read(path)


def test_envi_bands_and_header(tmp_path):
    write_map(tmp_path / "a.bsq", CUBE, "ENVI")
    assert_array_equal(read(tmp_path / "a.hdr", frame=2).values, CUBE[2])
    with pytest.raises(ValueError, match="4 bands"):
        read(tmp_path / "a.bsq")


def test_jpeg_2000_in_colour(tmp_path):
    pixels = np.moveaxis(CUBE[:3], 0, -1).astype(np.uint8)
    Image.fromarray(pixels).save(tmp_path / "a.jp2")
    raster = read(tmp_path / "a.jp2", invert=True)
    assert_allclose(raster.values, 255 - pixels @ [0.299, 0.587, 0.114])
    assert raster.unit == "pixel"


def test_grib_stays_in_kelvins(tmp_path):
    place = rasterio.Affine(1, 0, 10, 0, -1, 50)
    source = write_map(tmp_path / "a.tif", CUBE[:3] + 200.0, crs="EPSG:4326", transform=place)
    rest = "2 0 96 0 0 1 0 103 0 2 255 0 0"
    options = {f"BAND_{i}_PDS_PDTN": 0 for i in (1, 2, 3)}
    for band, element in enumerate(["0 0", "1 1", "0 0"], 1):
        options[f"BAND_{band}_PDS_TEMPLATE_ASSEMBLED_VALUES"] = f"{element} {rest}"
    options |= {"INPUT_UNIT": "K", "DATA_ENCODING": "JPEG2000"}
    rasterio.shutil.copy(source, tmp_path / "a.grb2", driver="GRIB", discipline=0, **options)
    with pytest.raises(ValueError, match="TMP, RH"):
        read(tmp_path / "a.grb2")
    with pytest.warns(UserWarning, match="degrees"):
        raster = read(tmp_path / "a.grb2", variable="TMP", frame=1)
    assert_allclose(raster.values, CUBE[2] + 200)
    assert raster.origin == pytest.approx((49.5, 10.5))
    with pytest.raises(ValueError, match="limit of 29"):
        read(tmp_path / "a.grb2", variable="RH", max_cells=29)
    whole = (tmp_path / "a.grb2").read_bytes()
    (tmp_path / "b.grb2").write_bytes(whole.replace(b"\xff\x4f\xff\x51", b"<VRT"))
    with pytest.raises(ValueError, match="not JPEG 2000"):
        read(tmp_path / "b.grb2", variable="RH")


def test_projections_with_and_without_rasterio(tmp_path, extra):
    feet = write_map(tmp_path / "feet.tif", crs="EPSG:2263")
    web = write_map(tmp_path / "web.tif", crs="EPSG:3857")
    extra()
    raster = read(feet)
    assert (raster._crs, raster.unit, raster.origin) == ("EPSG:2263", "US ft", (4985, 1015))
    with pytest.warns(UserWarning, match="Web Mercator.*spacing="):
        read(web)


def test_a_mask_beside_the_file(tmp_path, extra):
    path = write_map(tmp_path / "a.tif")
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(path, "r+") as file:
        file.write_mask(PLANE > 99)
    assert (tmp_path / "a.tif.msk").exists()
    extra()
    assert_array_equal(read(path).values, PLANE * (PLANE > 99))


def notes(body):
    return f"<PAMDataset>{body}</PAMDataset>"


def test_sidecars_are_honoured_or_refused(tmp_path, extra):
    for name in "abc":
        tifffile.imwrite(tmp_path / f"{name}.tif", PLANE)
    (tmp_path / "a.tfw").write_text("2\n0\n0\n-3\n100\n200\n")
    band = '<PAMRasterBand band="1">{}</PAMRasterBand>'.format
    (tmp_path / "b.tif.aux.xml").write_text(notes(band("<Scale>2</Scale>")))
    (tmp_path / "c.tif.aux.xml").write_text(notes(band("<Histograms/>")))
    if extra() == "geo":
        raster = read(tmp_path / "a.tif")
        assert (raster.spacing, raster.origin) == ((3, 2), (200, 100))
        assert_array_equal(read(tmp_path / "b.tif").values, 2 * PLANE)
    else:
        for name, sidecar in ("a.tif", "a.tfw"), ("b.tif", "b.tif.aux.xml"):
            with pytest.raises(ImportError, match=rf"{sidecar}.*beckmann\[geo\]"):
                read(tmp_path / name)
    assert_array_equal(read(tmp_path / "c.tif").values, PLANE)


def test_a_picture_with_a_world_file_warns(tmp_path):
    Image.fromarray(PLANE.astype(np.uint8)).save(tmp_path / "a.png")
    (tmp_path / "a.pgw").write_text("2\n0\n0\n-3\n100\n200\n")
    with pytest.warns(UserWarning, match=r"a\.pgw.*spacing="):
        read(tmp_path / "a.png")


def test_references_are_not_followed(tmp_path):
    other = write_map(tmp_path / "other.tif", CUBE[1])
    rasterio.shutil.copy(other, tmp_path / "a.vrt", driver="VRT")
    reference = (tmp_path / "a.vrt").read_bytes()
    with pytest.raises(ValueError, match="never followed"):
        read(tmp_path / "a.vrt")
    with pytest.raises(FileNotFoundError):
        read(f"/vsisubfile/0,{other}")

    path = write_map(tmp_path / "a.img", driver="ENVI")
    disguised = tmp_path / "b.img"
    disguised.write_bytes(reference)
    (tmp_path / "b.hdr").write_bytes((tmp_path / "a.hdr").read_bytes())
    assert read(disguised).values.tobytes() == reference[: PLANE.nbytes]

    (tmp_path / "a.img.msk").write_bytes(reference)
    with pytest.raises(ValueError, match=r"a\.img\.msk is not a TIFF"):
        read(path)
    (tmp_path / "a.img.msk").unlink()
    item = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{other}</MDI></Metadata>'
    (tmp_path / "a.img.aux.xml").write_text(notes(item))
    with pytest.raises(ValueError, match="never followed"):
        read(path)


def test_gdal_sees_no_overview_beside_the_file(tmp_path, monkeypatch):
    path = write_map(tmp_path / "a.img", driver="ENVI")
    small = write_map(tmp_path / "small.tif", PLANE[::2, ::2])
    rasterio.shutil.copy(small, tmp_path / "a.img.ovr", driver="VRT")
    seen, real = [], rasterio.open

    def spy(*arguments, **options):
        file = real(*arguments, **options)
        seen.append(file.overviews(1))
        return file

    spy(path).close()
    monkeypatch.setattr(rasterio, "open", spy)
    read(path)
    assert seen == [[2], []]


def assert_placed(raster, affine):
    assert raster._world
    assert_allclose(raster.origin, affine[:3, 3], atol=1e-4)
    steps = np.array(raster._directions).T * raster.spacing
    assert_allclose(steps, affine[:3, : steps.shape[1]], atol=1e-4)


@pytest.mark.parametrize(
    ("kind", "saved", "name"),
    [
        (nibabel.Nifti1Image, "a.nii.gz", "a.nii.gz"),
        (nibabel.Nifti2Image, "a.nii", "a.nii"),
        (nibabel.Nifti1Pair, "a.img", "a.img"),
        (nibabel.Nifti2Pair, "a.img", "a.hdr"),
        (nibabel.Nifti1Pair, "a.img.gz", "a.img.gz"),
        (nibabel.Spm2AnalyzeImage, "a.img", "a.hdr"),
        (nibabel.MGHImage, "a.mgz", "a.mgz"),
    ],
)
def test_scans(tmp_path, kind, saved, name):
    kind(np.stack([CUBE, 2 * CUBE], axis=-1), AFFINE).to_filename(tmp_path / saved)
    raster = read(tmp_path / name, frame=1)
    assert_array_equal(raster.values, 2 * CUBE)
    assert_placed(raster, AFFINE)
    limited(tmp_path / name, CUBE.size, frame=0)
    kind(CUBE, AFFINE).to_filename(tmp_path / saved)
    with pytest.raises(ValueError, match="no frame 1"):
        read(tmp_path / name, frame=1)


@pytest.mark.parametrize("version", [1, 2])
def test_minc_has_time_first(tmp_path, version):
    path, values = tmp_path / "a.mnc", np.stack([CUBE, 2 * CUBE]).astype(np.float64)
    steps = {"time": 1.0, "zspace": 3.0, "yspace": -2.0, "xspace": 1.5}
    if version == 1:
        with netcdf_file(path, "w") as file:
            for (name, step), size in zip(steps.items(), values.shape, strict=True):
                file.createDimension(name, size)
                axis = file.createVariable(name, "d", ())
                axis.spacing, axis.step, axis.start = b"regular__", step, 7.0
            image = file.createVariable("image", "d", tuple(steps))
            image[:], image.signtype, image.vartype = values, b"signed__", b"group________"
            for name in "image-max", "image-min":
                file.createVariable(name, "d", ())
    else:
        with h5py.File(path, "w") as file:
            for (name, step), size in zip(steps.items(), values.shape, strict=True):
                axis = file.create_dataset(f"minc-2.0/dimensions/{name}", data=0)
                axis.attrs.update(spacing=np.bytes_("regular__"), step=step, start=7.0, length=size)
            image = file.create_dataset("minc-2.0/image/0/image", data=values)
            image.attrs["dimorder"] = np.bytes_(",".join(steps))
            for name in "image-max", "image-min":
                file[f"minc-2.0/image/0/{name}"] = 0.0
    raster = read(path, frame=1)
    assert_array_equal(raster.values, 2 * CUBE)
    assert_placed(raster, np.array([[0, 0, 1.5, 7], [0, -2, 0, 7], [3, 0, 0, 7]]))


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_fits_units_scale_and_blank(tmp_path, kind):
    path, image = tmp_path / "a.fits", kind(PLANE.copy(), name="SCI")
    image.header.update(BSCALE=0.5, BZERO=3, BLANK=int(PLANE[0, 0]), CUNIT1="mm", CUNIT2="mm")
    image.header.update(CDELT1=2, CDELT2=-3, CRPIX1=2, CRPIX2=1, CRVAL1=10, CRVAL2=20)
    fits.HDUList([fits.PrimaryHDU(), image, fits.ImageHDU(CUBE, name="ERR")]).writeto(path)
    with pytest.raises(ValueError, match="SCI, ERR"):
        read(path)
    raster = read(path, variable="sci")
    assert_allclose(raster.values, (PLANE / 2 + 3) * (PLANE[0, 0] != PLANE))
    assert (raster.spacing, raster.unit, raster.origin) == ((3, 2), "mm", (20, 8))
    assert_array_equal(read(path, variable="2").values, CUBE)
    limited(path, PLANE.size, variable="ERR", frame=1)


def test_a_fits_cube_has_frames_along_its_spectrum(tmp_path):
    path, cards = tmp_path / "a.fits", {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}
    cards |= {"CTYPE3": "FREQ", "CD1_2": 0.002, "CD2_1": 0.001, "CD3_3": 1e6, "CD4_4": 1}
    fits.writeto(path, CUBE[None], fits.Header(cards))
    with pytest.raises(ValueError, match="4 planes"):
        read(path)
    raster = read(path, frame=2)
    assert_array_equal(raster.values, CUBE[2])
    assert raster.spacing == (0.002, 0.001)
    path.write_bytes(path.read_bytes()[: 2880 + 130])
    with pytest.raises(ValueError, match="truncated"):
        read(path, frame=2)


# mrcfile sets the dtype of each header that it opens, and NumPy 2.5 warns from its record arrays.
@pytest.mark.filterwarnings("ignore:Setting the dtype:DeprecationWarning:numpy._core.records")
def test_mrc(tmp_path):
    path = tmp_path / "a.mrc"
    with mrcfile.new(path, CUBE) as file:
        file.voxel_size = 1.5, 2, 3
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2
        file.header.nxstart = 10
    raster = read(path)
    assert_array_equal(raster.values, CUBE)
    assert (raster.spacing, raster.unit, raster.origin) == ((2, 1.5, 3), "Å", (0, 0, 30))
    assert raster._directions == ((0, 1, 0), (1, 0, 0), (0, 0, 1))
    limited(path, CUBE.size)
    with pytest.raises(ValueError, match="no frame 1"):
        read(path, frame=1)
    with mrcfile.open(path, "r+") as file:
        file.header.origin = 7, 8, 9
    assert read(path).origin == (8, 7, 9)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(ValueError, match="truncated"):
        read(path)


def item(**attributes):
    dataset = pydicom.Dataset()
    dataset.update(attributes)
    return dataset


def write_dicom(path, values, series=1, **attributes):
    dataset = item(SOPClassUID=pydicom.uid.CTImageStorage, SeriesInstanceUID=f"1.2.{series}")
    dataset.set_pixel_data(values, "MONOCHROME2", 16)
    dataset.update({"PixelSpacing": [0.5, 0.25], "SeriesNumber": series} | attributes)
    dataset.preamble = b"II*\0".ljust(128, b"\0")
    dataset.save_as(path, enforce_file_format=True)


def write_series(folder, places, series=1, **attributes):
    """Sagittal slices, whose names are in no order."""
    for k, (name, x) in enumerate(zip("cadb", places, strict=True)):
        place = {"ImagePositionPatient": [x, 5, 7], "ImageOrientationPatient": [0, 1, 0, 0, 0, -1]}
        path = folder / f"{name}{series}"
        write_dicom(path, CUBE[k], series, RescaleSlope=k + 1, **place | attributes)


def test_a_dicom_series(tmp_path):
    write_series(tmp_path, [9, 6, 3, 0], RescaleIntercept=2)
    raster = read(tmp_path)
    assert_array_equal(raster.values, CUBE * np.arange(1, 5)[:, None, None] + 2)
    assert_placed(raster, np.array([[3, 0, 0, -9], [0, 0, -0.25, -5], [0, -0.5, 0, 7]]))
    assert_array_equal(read(tmp_path / "a1").values, 2 * CUBE[1] + 2)
    limited(tmp_path, CUBE.size)
    with pytest.raises(ValueError, match="no frame 1"):
        read(tmp_path, frame=1)
    write_series(tmp_path, [9, 6, 3, -3], series=2, SeriesDescription="gap")
    with pytest.raises(ValueError, match=r"several series.*1, 2 \(gap\)"):
        read(tmp_path)
    assert_array_equal(read(tmp_path, variable="1").values, raster.values)
    with pytest.raises(ValueError, match=r"unevenly.*d2"):
        read(tmp_path, variable="gap")
    write_dicom(tmp_path / "scout", PLANE)
    with pytest.raises(ValueError, match=r"mixed.*scout"):
        read(tmp_path, variable="1")


def test_dicom_frames_in_time_and_in_space(tmp_path):
    path = tmp_path / "a.dcm"
    write_dicom(path, CUBE, PixelPaddingValue=None)
    raster = read(path, frame=2)
    assert_array_equal(raster.values, CUBE[2])
    assert (raster.spacing, raster.unit) == ((0.5, 0.25), "mm")
    places = [
        item(PlanePositionSequence=[item(ImagePositionPatient=[0, 0, z])]) for z in (2, 0) * 2
    ]
    shared = item(PlaneOrientationSequence=[item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])])
    write_dicom(
        path, CUBE, PerFrameFunctionalGroupsSequence=places, SharedFunctionalGroupsSequence=[shared]
    )
    raster = read(path, frame=1)
    assert_array_equal(raster.values, CUBE[[3, 2]])
    assert raster.spacing == (2, 0.5, 0.25)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(ValueError, match="truncated"):
        read(path, frame=1)
