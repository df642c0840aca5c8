"""Which format opens a file that several, or none, might take for their own."""

import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from beckmann import read
from beckmann._read.registry import FORMATS
from beckmann._read.source import opened

PNG, TIFF = b"\x89PNG" + bytes(40), b"II*\0"
DICOM_IN_TIFF = TIFF.ljust(128, b"\0") + b"DICM"
MRC_348_WIDE = b"\x5c\x01\0\0".ljust(208, b"\0") + b"MAP D"


def zipped(*names):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, "")
    return buffer.getvalue()


def written(folder, files):
    """The first of the files, or the folder that it is in."""
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
    return folder / next(iter(files)).partition("/")[0]


def format_of(path):
    with opened(str(path)) as source:
        return next(kind.name for kind in FORMATS if kind.can_open(source))


@pytest.mark.parametrize(
    ("expected", "files"),
    [
        ("PNG", {"a.csv": PNG}),
        ("PNG", {"a.mat": gzip.compress(PNG)}),
        ("ENVI", {"a.img": PNG, "a.hdr": b"ENVI\n"}),
        ("NIfTI", {"a.img": PNG, "a.hdr.gz": b""}),
        ("AFNI", {"a.BRIK": PNG, "a.HEAD": b""}),
        ("PAR/REC", {"a.par": b"1 2", "a.rec": b""}),
        ("DICOM", {"a.tif": DICOM_IN_TIFF}),
        ("MRC", {"a": MRC_348_WIDE}),
        ("NIfTI", {"a": MRC_348_WIDE[:200]}),
        ("MATLAB", {"a.mat": bytes(9)}),
        ("MRC", {"a.map": bytes(9)}),
        ("DICOM", {"a.dcm": bytes(9)}),
        ("text", {"a.mat": b"1 2\n3 4\n"}),
        ("text", {"a.par": b"1 2\n3 4\n"}),
        (".npz", {"a.xlsx": zipped("a.npy")}),
        ("xlsx", {"a.npz": zipped("[Content_Types].xml", "xl/workbook.xml")}),
        ("xlsx", {"a.xlsx": zipped("xl/workbook.xml")[:40]}),
        ("Zarr", {"a.zip": zipped("a/zarr.json")}),
        ("Zarr", {"a/.zgroup": b"{}", "a/b.dcm": b"", "a.hdr": b"ENVI\n"}),
        ("DICOM", {"a/b.dcm": b"", "a.hdr": b"ENVI\n"}),
    ],
)
def test_the_strongest_evidence_wins(tmp_path, expected, files):
    assert format_of(written(tmp_path, files)) == expected


def test_without_pydicom_a_preamble_counts(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pydicom", None)
    assert format_of(written(tmp_path, {"a": DICOM_IN_TIFF})) == "TIFF"
    assert format_of(written(tmp_path, {"a": bytes(128) + b"DICM"})) == "DICOM"


@pytest.mark.parametrize(
    ("message", "files"),
    [
        ("the file is a PDF", {"a.png": b"%PDF"}),
        ("the file is packed", {"a.gz": gzip.compress(gzip.compress(PNG))}),
        ("the file is an office document", {"a.ods": zipped("content.xml")}),
        ("its .hdr file is absent", {"a.img": b"\1\n\0"}),
        ("its .brik file is absent", {"a.HEAD": b"\ntype = string-attribute"}),
    ],
)
def test_what_is_known_and_refused(tmp_path, message, files):
    with pytest.raises(ValueError, match=message):
        read(written(tmp_path, files))


def test_asking_the_formats_imports_no_library(tmp_path):
    np.save(tmp_path / "a.npy", np.ones(3))
    (tmp_path / "a.csv").write_text("5,1\n2,7\n")
    heavy = {"scipy", "PIL", "tifffile", "nibabel", "netCDF4", "h5py", "rasterio", "astropy"}
    heavy |= {"mrcfile", "pydicom", "zarr", "openpyxl", "pandas"}
    code = (
        "import sys, beckmann; [beckmann.read(name) for name in sys.argv[1:]];"
        f"assert not {heavy} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, *tmp_path.iterdir()], check=True)
