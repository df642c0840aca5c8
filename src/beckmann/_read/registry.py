"""The readers of files, and which of them opens one. A new reader is one more entry here."""

from dataclasses import replace

from beckmann._read.cf import hdf5, netcdf, zarr_store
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
from beckmann._read.request import Refusal, Request
from beckmann._read.source import Evidence, opened, refused
from beckmann._read.stored import Stored
from beckmann._read.tables import spreadsheet, table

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


def load(name: str, request: Request) -> Stored:
    """The grid in a file, by the first format that can open it."""
    with opened(name) as source:
        kind = next((kind for kind in FORMATS if kind.can_open(source)), None)
        if kind is None:
            raise IsADirectoryError(
                f"{name}: this is a folder, and neither a Zarr store nor a DICOM series; "
                "name a file in it"
            )
        source.format = kind.name
        request.note(source=source)
        if request.invert or not source.is_in_place:  # Each part would need the whole.
            request = replace(request, window=None)
        try:
            stored = kind.load(source, request)
            source.verify()
        except (Refusal, ImportError, MemoryError):
            raise
        except Exception as error:  # Decoders meet a broken file with exceptions of every class.
            raise Refusal.damaged(source.format, error) from error
        return stored
