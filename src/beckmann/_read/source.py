"""Opening a file, through gzip if need be, and how a format says that it can read one."""

import contextlib
import enum
import functools
import gzip
import io
import os
import re
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, NamedTuple, TypeVar, cast

from beckmann._base.errors import InputError
from beckmann._read.request import RAISE_LIMIT, Request, damaged
from beckmann._read.stored import Stored

CHUNK = 2**21
ZIP = rb"PK\x03\x04|PK\x05\x06"
_HEAD = 4096
LOCK = threading.RLock()
"""Warning filters belong to the whole process, and the NetCDF library is not thread-safe."""
T = TypeVar("T")

Sign = bytes | Callable[["Source"], bool]
"""A pattern for the start of a file, or a test. That must import no optional library."""


class Evidence(enum.IntEnum):
    """How a format knows its files. Of two that can open one, the first in this order does."""

    OVERRIDING = enum.auto()
    """A header beside the file, or a mark after a preamble: the first bytes may be anything."""
    SIGNATURE = enum.auto()
    HINT = enum.auto()
    """Bytes that a file of another format may happen to have."""
    SUFFIX = enum.auto()
    NONE = enum.auto()


class Format(NamedTuple):
    """A kind of file. Each reader lists its own in `FORMATS`."""

    name: str
    load: Callable[["Source", Request], Stored]
    sign: Sign
    evidence: Evidence = Evidence.SIGNATURE
    has_windows: bool = False
    """Whether `load` can leave a large grid on disk, as `Large`."""

    def can_open(self, source: "Source") -> bool:
        """Whether the file looks like one of this kind."""
        return self.sign(source) if callable(self.sign) else source.starts_with(self.sign)


def refused(sign: Sign, why: str, evidence: Evidence = Evidence.SIGNATURE) -> Format:
    """A kind of file that is known only to be refused."""

    def refuse(_source: Source, _request: Request) -> Stored:
        raise InputError(why)

    return Format("refused", refuse, sign, evidence)


class Source:
    """A file's bytes, unpacked, or a folder."""

    def __init__(self, path: Path, stream: IO[bytes], stack: contextlib.ExitStack) -> None:
        self.format = ""
        """The name of its format, once that is known."""
        self.suffix = Path(path.name.lower().removesuffix(".gz")).suffix
        self.named = path
        """The path as it was given, beside which any other parts of the data lie."""
        self.is_folder = path.is_dir()
        self._stack = stack
        self._packed = stream.read(3) == b"\x1f\x8b\x08"
        self._path = path if path.is_file() and not self._packed else None
        self.is_in_place = self.is_folder or self._path is not None
        """Whether it can be opened again, with nothing to unpack."""
        stream.seek(0)
        if self._packed:
            stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream)))
        self.stream = stream
        try:
            self.head = stream.read(_HEAD)
            """The first bytes. A folder has none."""
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise damaged("gzip", error) from error
        stream.seek(0)
        if not self.head and not self.is_folder:
            raise InputError("the file is empty; copy or save it again")

    def hold(self, resource: contextlib.AbstractContextManager[T]) -> T:
        """Enter a context, such as a library's open file, for as long as this source is open."""
        return self._stack.enter_context(resource)

    def starts_with(self, pattern: bytes) -> bool:
        """Whether a regular expression matches the first bytes."""
        return bool(re.match(pattern, self.head, re.DOTALL))

    def is_binary(self, *suffixes: str) -> bool:
        """Whether it has one of the suffixes and is no text, for formats without a signature."""
        return self.suffix in suffixes and b"\0" in self.head[:4]

    @functools.cached_property
    def members(self) -> list[str]:
        """What a zip file holds. One that does not open is left to a reader to complain of."""
        names = []
        if self.starts_with(ZIP) and not self._packed:  # The list of members is at the far end.
            with contextlib.suppress(Exception), zipfile.ZipFile(self.stream) as archive:
                names = archive.namelist()
            self.stream.seek(0)
        return names

    def beside(self, suffix: str, *, replacing: bool = True) -> Path | None:
        """The sidecar whose name has `suffix` after the file's own, or in its place."""
        if self.is_folder:
            return None
        name = re.sub(r"(?i)\.gz$", "", self.named.name)
        for stem in (self.named.name, name, Path(name).stem if replacing else name):
            for ending in (suffix, suffix.upper(), suffix.upper().replace(".GZ", ".gz")):
                # Unlike `Path.is_file`, this takes a name that is too long for one that is absent.
                if os.path.isfile(path := self.named.parent / (stem + ending)):  # noqa: PTH113
                    return path
        return None

    def on_disk(self, request: Request) -> Path:
        """A plain file with the content, for the libraries that jump about in one."""
        if self._path is None:
            room = 32 * request.max_cells + CHUNK
            folder = self.hold(tempfile.TemporaryDirectory())
            self._path = Path(folder, "unpacked")
            with self._path.open("wb") as copy:
                while chunk := self.stream.read(CHUNK):
                    if copy.tell() + len(chunk) > room:
                        raise InputError(
                            "it unpacks to more than the {room} bytes that the limit of "
                            "{max_cells} cells allows; {raise_limit}",
                            room=room,
                            max_cells=request.max_cells,
                            raise_limit=RAISE_LIMIT,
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
            yield Source(path, io.BytesIO(), stack)
            return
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
            raise damaged(kind, f"{len(data)} of {size} bytes of data")
        data += chunk
    return data
