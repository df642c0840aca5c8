"""Opening a file, through gzip if need be, and telling its format from its first bytes."""

import contextlib
import gzip
import importlib.util
import io
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from beckmann._read.request import RAISE_LIMIT, Refusal, Request

CHUNK = 2**21
_HEAD = 4096

# The start of a file, its format, and the module that reads it.
_SIGNATURES = (
    (rb"\x89PNG", "PNG", "pictures"),
    (rb"\xff\xd8\xff", "JPEG", "pictures"),
    (rb"GIF8[79]a", "GIF", "pictures"),
    (rb"BM.{4}\0{4}", "BMP", "pictures"),
    (rb"RIFF.{4}WEBP", "WebP", "pictures"),
    (rb"P[14]\s+[#\d]", "PBM", "pictures"),
    (rb"P[25]\s+[#\d]", "PGM", "netpbm"),
    (rb"P[36]\s+[#\d]", "PPM", "netpbm"),
    (rb"II[*+]\0|MM\0[*+]", "TIFF", "tiff"),
    (rb"\x93NUMPY", ".npy", "arrays"),
    (rb"PK\x03\x04|PK\x05\x06", ".npz", "arrays"),
    (rb"MATLAB 7\.3 MAT", "MATLAB 7.3", "matlab"),
    (rb"MATLAB 5\.0 MAT|.{124}(\0\x01IM|\x01\0MI)", "MATLAB", "matlab"),
    (rb"CDF[\x01\x02\x05]", "NetCDF", "netcdf"),
    (rb"(.{512}|.{1024}|.{2048})?\x89HDF", "HDF5", "hdf5"),
    (rb".{128}DICM", "DICOM", "dicom"),
    (rb".{4}n[+i]2\0", "NIfTI-2", "scans"),
    (rb".{344}n[+i]1\0", "NIfTI", "scans"),
    (rb".{208}MAP[ \0][\x44\x11\0]", "MRC", "mrc"),
    (rb"\x5c\x01\0\0|\0\0\x01\x5c", "NIfTI", "scans"),
    (rb"\0\0\0\x01(\0...){4}\0\0\0[\0\x01\x03\x04\x0a]", "MGH", "scans"),
    (rb"SIMPLE  =", "FITS", "fits"),
    (rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", "JPEG 2000", "maps"),
    (rb"(.{0,80}\r\r\n)?GRIB...[\x01\x02]", "GRIB", "maps"),
    (rb"(?i)\s*(ncols\s+\d+\s+nrows|nrows\s+\d+\s+ncols)\s", "Esri ASCII", "maps"),
    (rb"ENVI\s.*\bsamples\s*=|ENVI\s+description", "ENVI", "maps"),
)
# Binary formats that may come without a signature.
_SUFFIXES = {
    ".mat": ("MATLAB", "matlab"),
    ".dcm": ("DICOM", "dicom"),
    **dict.fromkeys((".mrc", ".mrcs", ".map", ".ccp4"), ("MRC", "mrc")),
}
# The parts of scans that are stored as two files.
_PAIRS = {
    ".par": (".rec", "PAR/REC"),
    ".rec": (".par", "PAR/REC"),
    ".head": (".brik", "AFNI"),
    ".brik": (".head", "AFNI"),
    ".img": (".hdr", "NIfTI"),
}
RAW_SUFFIXES = ("", ".img", ".dat", ".bin", ".raw", ".bsq", ".bil", ".bip", ".envi")
"""Those of the samples that an ENVI header describes."""
_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")
_UNSUPPORTED = (
    (rb"\x80[\x02-\x05]", "a pickle, which could run code if loaded; save it with numpy.save"),
    (rb"%PDF", "a PDF document; export the image as PNG or TIFF"),
    (rb"\xd0\xcf\x11\xe0", "an Office document; save the sheet as .xlsx or CSV"),
    (
        rb"\s*(<\?xml[^>]*>\s*)?<(VRTDataset|GDAL_WM|WCS_GDAL|MRF_META)",
        "a reference to data elsewhere, which is never followed; save the raster as GeoTIFF",
    ),
    (rb"<\?xml.*<GIFTI", "a GIFTI surface, not a grid; sample it into a volume"),
    (rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|\x1f\x8b|.{257}ustar", "packed; unpack it"),
)


class Source:
    """A file's bytes, unpacked, and what kind of file it is."""

    def __init__(self, path: Path, stream: IO[bytes], stack: contextlib.ExitStack) -> None:
        self.stream = stream
        self.format = "text"
        self.reader = "table"
        self.suffix = Path(path.name.lower().removesuffix(".gz")).suffix
        self.named = path
        """The path as it was given, beside which any other parts of the data lie."""
        self.path = path if path.is_file() or path.is_dir() else None
        """The file or folder itself, or None for a pipe or a gzip stream."""
        self._path = self.path
        self._stack = stack
        self._packed = False

    def identify(self) -> None:
        """Set `format` and `reader`. What has no signature is taken for a table."""
        self.format, self.reader = self._folder() if self.named.is_dir() else self._file()

    def _folder(self) -> tuple[str, str]:
        if any((self.named / mark).is_file() for mark in _ZARR_MARKS):
            return "Zarr", "zarr_store"
        return "DICOM", "dicom"

    def _file(self) -> tuple[str, str]:
        head = self._head()
        if head.startswith(b"\x1f\x8b\x08"):
            self.stream = cast(IO[bytes], gzip.GzipFile(fileobj=self.stream))
            self._stack.callback(self.stream.close)
            self._packed, self.path, self._path = True, None, None
            head = self._head()
        if not head:
            raise Refusal("the file is empty; copy or save it again")
        # Raw samples can start with anything, so a header beside them comes first.
        if self.suffix in RAW_SUFFIXES and (header := self.beside(".hdr")):
            with header.open("rb") as file:
                if file.read(4) == b"ENVI":
                    return "ENVI", "maps"
        if self.suffix in _PAIRS:
            other, name = _PAIRS[self.suffix]
            if self.beside(other) or self.beside(f"{other}.gz"):
                return name, "scans"
        # DICOM's preamble is free, and often holds a TIFF header.
        if head[128:132] == b"DICM" and importlib.util.find_spec("pydicom"):
            return "DICOM", "dicom"
        for pattern, name, reader in _SIGNATURES:
            if re.match(pattern, head, re.DOTALL):
                return self._archive() if name == ".npz" else (name, reader)
        for pattern, what in _UNSUPPORTED:
            if re.match(pattern, head, re.DOTALL):
                raise Refusal(f"the file is {what}")
        if self.suffix in _SUFFIXES and b"\0" in head[:4]:
            return _SUFFIXES[self.suffix]
        if self.suffix in _PAIRS and re.search(rb"\0|-attribute|DATA DESCRIPTION FILE", head):
            other = _PAIRS[self.suffix][0]
            raise Refusal(f"its {other} file is absent; keep the two in one folder")
        return "text", "table"

    def _archive(self) -> tuple[str, str]:
        """What a zip file holds. One that does not open is left to a reader to complain of."""
        names = []
        if not self._packed:  # The list of members is at the far end.
            with contextlib.suppress(Exception), zipfile.ZipFile(self.stream) as archive:
                names = archive.namelist()
            self.stream.seek(0)
        if "xl/workbook.xml" in names or (not names and self.suffix == ".xlsx"):
            return "xlsx", "spreadsheet"
        if any(name.rpartition("/")[2] in _ZARR_MARKS for name in names):
            return "Zarr", "zarr_store"
        if "content.xml" in names or "[Content_Types].xml" in names:
            raise Refusal("the file is an office document; save the sheet as .xlsx or CSV")
        return ".npz", "arrays"

    def beside(self, suffix: str, *, replacing: bool = True) -> Path | None:
        """The sidecar whose name has `suffix` after the file's own, or in its place."""
        name = re.sub(r"(?i)\.gz$", "", self.named.name)
        for stem in (self.named.name, name, Path(name).stem if replacing else name):
            for ending in (suffix, suffix.upper(), suffix.upper().replace(".GZ", ".gz")):
                # Unlike `Path.is_file`, this takes a name that is too long for one that is absent.
                if os.path.isfile(path := self.named.parent / (stem + ending)):  # noqa: PTH113
                    return path
        return None

    def _head(self) -> bytes:
        try:
            head = self.stream.read(_HEAD)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise Refusal.damaged("gzip", error) from error
        self.stream.seek(0)
        return head

    def on_disk(self, request: Request) -> Path:
        """A plain file with the content, for the libraries that jump about in one."""
        if self._path is None:
            room = 32 * request.max_cells + CHUNK
            folder = self._stack.enter_context(tempfile.TemporaryDirectory())
            self._path = Path(folder, "unpacked")
            with self._path.open("wb") as copy:
                while chunk := self.stream.read(CHUNK):
                    if copy.tell() + len(chunk) > room:
                        raise Refusal(
                            f"it unpacks to more than the {room} bytes that the limit of "
                            f"{request.max_cells} cells allows; {RAISE_LIMIT}"
                        )
                    copy.write(chunk)
        return self._path

    def verify(self) -> None:
        """Read a gzip stream to its end, where its checksum is."""
        while self._packed and self.stream.read(CHUNK):
            pass


@contextlib.contextmanager
def opened(name: str) -> Iterator[Source]:
    """Open a file, a folder or a pipe."""
    path = Path(name)
    with contextlib.ExitStack() as stack:
        if path.is_dir():
            if not any((path / mark).is_file() for mark in _ZARR_MARKS) and not dicom_files(path):
                raise IsADirectoryError(
                    f"{name}: this is a folder, and neither a Zarr store nor a DICOM series; "
                    "name a file in it"
                )
            yield Source(path, io.BytesIO(), stack)
            return
        try:
            stream: IO[bytes] = stack.enter_context(path.open("rb"))
        except OSError as error:
            remedy = "its permissions" if isinstance(error, PermissionError) else "the path"
            raise type(error)(f"{name}: {str(error.strerror).lower()}; check {remedy}") from None
        yield Source(path, stream if stream.seekable() else io.BytesIO(stream.read()), stack)


def dicom_files(folder: Path) -> list[Path]:
    """Those directly in a folder, by their signature or suffix. Hidden files do not count."""
    found = []
    for path in sorted(folder.iterdir()):
        if path.is_file() and not path.name.startswith("."):
            with path.open("rb") as file:
                if file.read(132)[128:] == b"DICM" or path.suffix.lower() == ".dcm":
                    found.append(path)
    return found


def take(stream: IO[bytes], size: int, kind: str) -> bytearray:
    """The next `size` bytes. Memory grows with what is there, not with what a header claims."""
    data = bytearray()
    while len(data) < size:
        if not (chunk := stream.read(min(CHUNK, size - len(data)))):
            raise Refusal.damaged(kind, f"{len(data)} of {size} bytes of data")
        data += chunk
    return data
