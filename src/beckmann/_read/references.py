"""Where HDF5 and TIFF files name other files. A file must not make us read one of its choice."""

import contextlib
import html
import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import Any, NoReturn
from xml.etree import ElementTree

from beckmann._base.errors import InputError, SpacingWarning
from beckmann._read.request import Request
from beckmann._read.source import Source


def hdf5_items(file: Any, kind: type, *, links: bool = False) -> dict[str, Any]:
    """The objects, or the links, of one class by their paths. No link is followed."""
    found: dict[str, Any] = {}
    (file.visititems_links if links else file.visititems)(found.__setitem__)
    return {name: item for name, item in found.items() if isinstance(item, kind)}


def is_elsewhere(dataset: Any) -> bool:
    """Whether an HDF5 dataset keeps its numbers in other files."""
    return bool(dataset.is_virtual or dataset.external)


def elsewhere(file: Any, h5py: Any) -> list[str]:
    """The names in an HDF5 file that stand for data in other files."""
    found = [name for name, item in hdf5_items(file, h5py.Dataset).items() if is_elsewhere(item)]
    return [*found, *hdf5_items(file, h5py.ExternalLink, links=True)]


def refuse_elsewhere(name: str, _index: object = None) -> NoReturn:
    """For such a name. It can stand in for the function that fetches the numbers."""
    raise InputError(
        "{name} is a link or a virtual dataset, and other files are never followed; name the file "
        "that holds the numbers",
        name=name,
    )


def require_siblings(file: Any, tifffile: Any) -> None:
    """Refuse a TIFF that gives a path for another part of its set. tifffile would open any."""
    for name in _parts(file, tifffile):
        if not _is_bare(name):
            raise InputError(
                "it refers to {name!r}, and paths are never followed; keep the files of the set in "
                "one folder, and refer to them by their bare names",
                name=name,
            )


def companion_of(file: Any, source: Source, request: Request) -> str | None:
    """The metadata of an OME-TIFF that keeps them in a file of XML or another TIFF beside it."""
    found = re.search(r'<(?:\w+:)?BinaryOnly\b[^>]*MetadataFile="([^"]*)"', file.ome_metadata or "")
    if not found:
        return None
    name = html.unescape(found[1])
    path = source.named.with_name(name) if _is_bare(name) else None
    if path and path.is_file() and path.suffix.lower() not in (".tif", ".tiff"):
        return path.read_text("utf-8")
    if path and path.is_file():
        with type(file)(path) as other:
            return other.ome_metadata
    request.warn(
        "its cell sizes and axes are in the companion file {name!r}, which is not beside it under "
        "that bare name, so its cells count as pixels; put it there, or pass `spacing=`",
        SpacingWarning,
        name=name,
    )
    return None


def _is_bare(name: str) -> bool:
    return PureWindowsPath(name).name == name != ""  # Windows knows both slashes, and drives.


def _parts(file: Any, tifffile: Any) -> Iterator[str]:
    """The files that OME's XML, or Micro-Manager's index, says the planes are in."""
    if file.is_ome:
        with contextlib.suppress(ElementTree.ParseError):  # tifffile reports that itself.
            root = ElementTree.fromstring(file.ome_metadata)
            for part in root.iterfind(".//*[@FileName]"):
                is_itself = part.text and part.text == root.get("UUID")
                if part.tag.endswith("UUID") and not is_itself:
                    yield part.attrib["FileName"]
    if file.is_ndtiff and (index := Path(file.filehandle.dirname, "NDTiff.index")).exists():
        yield from (name for _, name, *_ in tifffile.read_ndtiff_index(index))
