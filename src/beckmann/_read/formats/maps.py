"""Esri ASCII, ENVI, JPEG 2000 and GRIB, and what is stated of a GeoTIFF, through rasterio.

GDAL follows references: in names, in formats such as VRT, and in the masks and overviews beside
a file. So it gets one driver, and a private folder with the file and its plain-text sidecars alone.
"""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import InputError, SpacingWarning, require
from beckmann._raster.placement import Placement
from beckmann._raster.units import METRES, unit_name
from beckmann._read.formats.grib import check_grib, pick_message
from beckmann._read.formats.sidecars import with_sidecar_mask, world_file
from beckmann._read.logs import held_back, prints_held_back
from beckmann._read.placing import on_ground, with_gaussian_rows
from beckmann._read.request import Request, damaged
from beckmann._read.source import Evidence, Format, Source, opened
from beckmann._read.stored import Stored

# The only drivers in use, each with the suffix that it expects and that of its world file.
_DRIVERS = {
    "TIFF": ("GTiff", ".tif", ".tfw"),
    "Esri ASCII": ("AAIGrid", ".asc", ".wld"),
    "ENVI": ("ENVI", ".img", ".wld"),
    "JPEG 2000": ("JP2OpenJPEG", ".jp2", ".j2w"),
    "GRIB": ("GRIB", ".grb", ".wld"),
}
_RAW_SUFFIXES = ("", ".img", ".dat", ".bin", ".raw", ".bsq", ".bil", ".bip", ".envi")
"""Those of the samples that an ENVI header describes."""
_SETTINGS = {
    "AAIGRID_DATATYPE": "Float64",  # The default rounds to single precision.
    "GRIB_NORMALIZE_UNITS": "NO",  # The default turns kelvins into degrees Celsius.
    "GDAL_PAM_ENABLED": "YES",
    "GDAL_DISABLE_READDIR_ON_OPEN": "FALSE",
}


def load(source: Source, request: Request) -> Stored:
    """One band, or the colours of a picture."""
    if source.format == "ENVI" and source.suffix == ".hdr":
        stem = source.named.with_suffix("")
        paths = [path for end in _RAW_SUFFIXES if (path := Path(f"{stem}{end}")).is_file()]
        if len(paths) != 1:
            raise InputError("it is an ENVI header; name the file of samples that it describes")
        with opened(str(paths[0])) as samples:
            samples.format = source.format
            return load(samples, request)
    gaussian = source.format == "GRIB" and check_grib(source.on_disk(request), request)
    with dataset(source, request) as file, held_back("rasterio._err") as log:
        refuse_overviews(file)
        request.allow(file.shape)
        _check_whole(file, source, request)
        stored, band = _pixels(file, request)
        if any("while the first band" in record.getMessage() for record in log):
            raise InputError("its messages lie on different grids; save the one to compare")
        describe(stored, file, band)
        stored.placement = placement_by_gdal(file, request)
    if gaussian and not (stored.placement and stored.placement.coordinates):
        request.warn(
            "its Gaussian latitudes are taken as evenly spaced; resample it to a regular grid"
        )
    return with_sidecar_mask(stored, source, band)


def refuse_overviews(file: Any) -> None:
    """GDAL would open those that lie elsewhere, with any driver, on the first read."""
    if file.tags(ns="OVERVIEWS"):
        raise InputError(
            "it refers to overviews elsewhere, and references are never followed; remove "
            "OVERVIEW_FILE from its .aux.xml file"
        )


@contextlib.contextmanager
def dataset(source: Source, request: Request) -> Iterator[Any]:
    """The file, opened apart from whatever else lies beside it."""
    rasterio = require("rasterio", "geo", f"reading {source.format}")
    driver, suffix, world = _DRIVERS[source.format]
    parts = {
        suffix: source.on_disk(request),
        f"{suffix}.aux.xml": source.beside(".aux.xml", replacing=False),
        ".prj": source.beside(".prj"),
        ".hdr": source.beside(".hdr") if driver == "ENVI" else None,
        ".wld": world_file(source, world),
    }
    with tempfile.TemporaryDirectory() as folder:
        for end, path in parts.items():
            if path is not None:
                _mirror(path.resolve(), Path(folder, f"map{end}"))
        with (
            held_back("rasterio._env"),
            prints_held_back() if driver == "GRIB" else contextlib.nullcontext(),
            rasterio.Env(**_SETTINGS),
            rasterio.open(Path(folder, f"map{suffix}"), driver=driver) as file,
        ):
            yield file


def _mirror(path: Path, name: Path) -> None:
    """Give a file a second name. Windows allows symbolic links to some users only."""
    for link in os.symlink, os.link:
        with contextlib.suppress(OSError):
            return link(path, name)
    shutil.copyfile(path, name)


def describe(stored: Stored, file: Any, band: int) -> None:
    """Add the no-data value and the scale that GDAL finds for a band, counted from 0."""
    if file.colorinterp[band].name == "palette":
        return
    if (marker := file.nodatavals[band]) is not None:
        stored.hide_value(marker)
    stored.scale, stored.offset = file.scales[band], file.offsets[band]


def placement_by_gdal(file: Any, request: Request) -> Placement | None:
    """Where an open dataset lies, if it has an affine map."""
    if file.transform.is_identity:
        if file.gcps[0] or file.rpcs:
            request.warn(
                "control points place it, so its cells have no one size; resample it, as gdalwarp "
                "does, or pass `spacing=`",
                SpacingWarning,
            )
        return None
    if not (crs := file.crs):
        return on_ground(file.transform, "", None, request)
    name, size = crs.units_factor
    unit = unit_name(name)
    if not crs.is_geographic:
        unit = next((u for u, metres in METRES.items() if abs(size / metres - 1) < 1e-9), unit)
    # Without an order of axes, as in a .prj file, WGS 84 goes by another authority's name.
    code = crs.to_epsg() or (4326 if crs.to_authority() == ("OGC", "CRS84") else None)
    placement = on_ground(file.transform, unit, crs.to_wkt(), request)
    if file.driver == "GRIB" and unit == "degree":
        placement = with_gaussian_rows(placement, file.shape)
    return replace(placement, crs=f"EPSG:{code}") if code else placement


def _check_whole(file: Any, source: Source, request: Request) -> None:
    """GDAL takes absent samples, and words among the numbers, for zeros."""
    cells = file.width * file.height * file.count
    if file.driver == "ENVI" and (notes := file.tags(ns="ENVI")).get("file_compression") != "1":
        size = int(notes.get("header_offset", 0)) + cells * np.dtype(file.dtypes[0]).itemsize
        if source.on_disk(request).stat().st_size < size:
            raise damaged("ENVI", "its data end early")
    elif file.driver == "AAIGrid":
        count = 0
        source.stream.seek(0)
        for line in source.stream:
            words = line.replace(b",", b".").lower().split()
            if count or not (words and words[0][:1].isalpha() and words[0] != b"nan"):
                count += np.array(words, np.float64).size
        if count != cells:
            raise damaged(source.format, f"{count} values for {cells} cells")


def _pixels(file: Any, request: Request) -> tuple[Stored, int]:
    roles = [role.name for role in file.colorinterp]
    bands = [i for i, role in enumerate(roles) if role != "alpha"]
    picture = file.driver == "JP2OpenJPEG"
    white = None
    if picture and (dtype := np.dtype(file.dtypes[0])).kind == "u":
        white = 2 ** int(file.tags(1, ns="IMAGE_STRUCTURE").get("NBITS", 8 * dtype.itemsize)) - 1
    if picture and [roles[i] for i in bands] == ["red", "green", "blue"]:
        band = bands[request.pick_frame(1)]
        values: NDArray[Any] = np.moveaxis(file.read([i + 1 for i in bands]), 0, -1)
    else:
        if file.driver == "GRIB":
            band = pick_message(file, request)
        else:
            band = bands[request.pick_frame(len(bands), "bands")]
        values = file.read(band + 1)
        if picture and roles[band] == "palette":
            colours = file.colormap(band + 1)
            values, white = np.array([colours[i][:3] for i in range(len(colours))])[values], 255
    stored = Stored(values, colour=values.ndim == 3, white=white)
    if "alpha" in roles:
        stored.opacity = file.read(roles.index("alpha") + 1) / (white or 1)
    return stored, band


def _has_envi_header(source: Source) -> bool:
    if source.suffix not in _RAW_SUFFIXES or not (header := source.beside(".hdr")):
        return False
    with header.open("rb") as file:
        return file.read(4) == b"ENVI"


FORMATS = [
    Format("ENVI", load, _has_envi_header, Evidence.OVERRIDING),
    Format("JPEG 2000", load, rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51"),
    Format("GRIB", load, rb"(.{0,80}\r\r\n)?GRIB...[\x01\x02]"),
    Format(
        "Esri ASCII",
        load,
        rb"(?i)(?=\s*[a-z_]+\s+[-+.\d])(?=(.*\s)?ncols\s+\d)(?=(.*\s)?nrows\s+\d)",
    ),
    Format("ENVI", load, rb"ENVI\s.*\bsamples\s*=|ENVI\s+description"),
]
