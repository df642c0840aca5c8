"""Opening a file, through gzip if need be, and telling its format from its first bytes."""

import contextlib
import gzip
import io
import re
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from beckmann._read.request import RAISE_LIMIT, Refusal, Request

CHUNK = 2**21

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
    (rb"CDF[\x01\x02\x05]|\x89HDF", "NetCDF", "netcdf"),
    (rb".{344}n\+1\0", "NIfTI", "nifti"),
    (rb".{4}n\+2\0", "NIfTI-2", "nifti"),
    (rb"\x5c\x01\0\0|\0\0\x01\x5c", "NIfTI", "nifti"),
)
_UNSUPPORTED = (
    (rb"\x80[\x02-\x05]", "a pickle, which could run code if loaded; save it with numpy.save"),
    (rb"%PDF", "a PDF document; export the image as PNG or TIFF"),
    (rb"\xd0\xcf\x11\xe0", "an Office document; save the sheet as CSV"),
    (rb".{128}DICM", "a DICOM file; convert it to NIfTI or TIFF"),
    (rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|\x1f\x8b|.{257}ustar", "packed; unpack it"),
)


class Source:
    """A file's bytes, unpacked, and what kind of file it is."""

    def __init__(self, path: Path, stream: IO[bytes], stack: contextlib.ExitStack) -> None:
        self.stream = stream
        self.format = "text"
        self.reader = "table"
        self.suffix = Path(path.name.lower().removesuffix(".gz")).suffix
        self._path = path if path.is_file() else None
        self._stack = stack
        self._packed = False

    def identify(self) -> None:
        """Set `format` and `reader`. What has no signature is taken for a table."""
        head = self._head()
        if head.startswith(b"\x1f\x8b"):
            self.stream = cast(IO[bytes], gzip.GzipFile(fileobj=self.stream))
            self._stack.callback(self.stream.close)
            self._packed, self._path = True, None
            head = self._head()
        if not head:
            raise Refusal("the file is empty; copy or save it again")
        for pattern, name, reader in _SIGNATURES:
            if re.match(pattern, head, re.DOTALL):
                self.format, self.reader = name, reader
                return
        for pattern, what in _UNSUPPORTED:
            if re.match(pattern, head, re.DOTALL):
                raise Refusal(f"the file is {what}")
        if self.suffix == ".mat" and b"\0" in head[:4]:  # Version 4 has no signature.
            self.format, self.reader = "MATLAB", "matlab"

    def _head(self) -> bytes:
        try:
            head = self.stream.read(512)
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
    """Open a file or a pipe."""
    path = Path(name)
    if path.is_dir():
        raise IsADirectoryError(f"{name}: this is a folder; name a file in it")
    with contextlib.ExitStack() as stack:
        try:
            stream: IO[bytes] = stack.enter_context(path.open("rb"))
        except OSError as error:
            remedy = "its permissions" if isinstance(error, PermissionError) else "the path"
            raise type(error)(f"{name}: {str(error.strerror).lower()}; check {remedy}") from None
        yield Source(path, stream if stream.seekable() else io.BytesIO(stream.read()), stack)


def take(stream: IO[bytes], size: int, kind: str) -> bytearray:
    """The next `size` bytes. Memory grows with what is there, not with what a header claims."""
    data = bytearray()
    while len(data) < size:
        if not (chunk := stream.read(min(CHUNK, size - len(data)))):
            raise Refusal.damaged(kind, f"{len(data)} of {size} bytes of data")
        data += chunk
    return data
