"""Files beside a raster: its world file, and GDAL's mask, which is read as a TIFF alone."""

from pathlib import Path

from beckmann._base.errors import InputError, require
from beckmann._read.source import Source
from beckmann._read.stored import Stored


def world_file(source: Source, *usual: str) -> Path | None:
    """The sidecar with an affine map, named after the file's own suffix or in a `usual` way."""
    own = source.suffix
    suffixes = (f"{own[:2]}{own[-1]}w", f"{own}w") if own else ()
    return next(filter(None, map(source.beside, (*suffixes, *usual, ".wld"))), None)


def with_sidecar_mask(stored: Stored, source: Source, band: int) -> Stored:
    """Mark the cells that a .msk file hides. It has one band, or one for each of the raster's."""
    if (path := source.beside(".msk", replacing=False)) is None:
        return stored
    tifffile = require("tifffile", "images", f"reading the mask {path.name}")
    try:
        with tifffile.TiffFile(path) as file:
            page = file.pages.first
            shape = stored.values.shape[: -1 if stored.colour else None]
            if (page.imagelength, page.imagewidth) != shape:
                raise ValueError("its size is not the raster's")
            hidden = page.asarray() == 0
            if "S" in page.axes:
                axis = page.axes.index("S")
                hidden = hidden.all(axis=axis) if stored.colour else hidden.take(band, axis=axis)
    except Exception as error:
        raise InputError(
            "its mask {name} is not a TIFF that fits it ({error}); mend or remove the mask",
            name=path.name,
            error=error,
        ) from error
    stored.missing |= hidden
    return stored
