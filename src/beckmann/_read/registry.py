"""The readers of files, and which of them opens one. A new reader is one more entry here."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from beckmann._base.errors import InputError
from beckmann._raster.points import Points
from beckmann._raster.raster import Raster
from beckmann._read.cf import hdf5, netcdf, zarr_store
from beckmann._read.finish import finished, note_degrees
from beckmann._read.formats import (
    arrays,
    dicom,
    fits,
    maps,
    matlab,
    mrc,
    netpbm,
    pictures,
    scans,
    tiff,
)
from beckmann._read.request import Request, damaged, named
from beckmann._read.source import LOCK, Evidence, Source, opened, refused
from beckmann._read.stored import Large
from beckmann._read.tables import spreadsheet, table
from beckmann._read.windows import Windows, can_be_lazy

# Among equal evidence the earlier wins: `arrays` takes any zip file, and `scans` ENVI's .img.
_READERS = (
    *(pictures, netpbm, tiff, zarr_store, spreadsheet, arrays, matlab, netcdf, hdf5),
    *(fits, maps, scans, dicom, mrc, table),
)
# What no reader takes, with the remedy.
_FOREIGN = {
    rb"\x80[\x02-\x05]": "a pickle, which could run code if loaded; save it with numpy.save",
    rb"%PDF": "a PDF document; export the image as PNG or TIFF",
    rb"\xd0\xcf\x11\xe0": "an Office document; save the sheet as .xlsx or CSV",
    rb"\s*(<\?xml[^>]*>\s*)?<(VRTDataset|GDAL_WM|WCS_GDAL|MRF_META)": (
        "a reference to data elsewhere, which is never followed; save the raster as GeoTIFF"
    ),
    rb"<\?xml.*<GIFTI": "a GIFTI surface, not a grid; sample it into a volume",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|\x1f\x8b|.{257}ustar": "packed; unpack it",
}
FORMATS = [kind for reader in _READERS for kind in reader.FORMATS]
FORMATS += [refused(sign, f"the file is {what}", Evidence.HINT) for sign, what in _FOREIGN.items()]
FORMATS.sort(key=lambda kind: kind.evidence)


def load(name: str, request: Request, files: contextlib.ExitStack) -> Raster | Points:
    """Read a file by the first format that can open it. `files` will close what is opened."""
    with LOCK, warnings.catch_warnings(action="ignore"):
        with named(name):
            source = files.enter_context(opened(name))
        kind = next((kind for kind in FORMATS if kind.can_open(source)), None)
        if kind is None:
            raise IsADirectoryError(
                f"{name}: this is a folder, and neither a Zarr store nor a DICOM series; "
                "name a file in it"
            )
        source.format, request.notes["source"] = kind.name, source
        # To be inverted, each part would need the whole.
        request.in_windows &= kind.has_windows and source.is_in_place and not request.invert
        with _decoding(name, source):
            stored = kind.load(source, request)
            source.verify()
            if isinstance(stored, Large) and not can_be_lazy(stored):
                whole = stored.part((slice(None),) * stored.values.ndim)
                stored = replace(whole, placement=stored.placement)
        if not isinstance(stored, Large):
            with named(name):
                return finished(stored, request, name)
        windows = Windows(stored, request, partial(_decoding, name, source))
        with named(name):
            note_degrees(raster := windows.raster(name), request)
        return raster


@contextlib.contextmanager
def _decoding(name: str, source: Source) -> Iterator[None]:
    """Name the file in each complaint, and take any other exception for a sign of damage."""
    with named(name), np.errstate(all="ignore"):
        try:
            yield
        except (InputError, ImportError, MemoryError):
            raise
        except Exception as error:  # Decoders meet a broken file with exceptions of every class.
            raise damaged(source.format, error) from error
