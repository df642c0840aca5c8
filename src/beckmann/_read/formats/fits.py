"""FITS images and cubes, through astropy."""

import re
from typing import Any

import numpy as np

from beckmann._base.errors import InputError, require
from beckmann._base.text import dimensions
from beckmann._raster.placement import Placement
from beckmann._raster.units import METRES, rounded, unit_name
from beckmann._read.logs import held_back
from beckmann._read.placing import axes_of, common_unit
from beckmann._read.request import Index, Request, Shape
from beckmann._read.source import Format, Source
from beckmann._read.stored import Stored

# The spectral, polarisation and time axes of the FITS standard 4.0, sections 8 and 9.
_NOT_SPACE = re.compile(
    r"FREQ|ENER|WAV|VRAD|VOPT|ZOPT|AWAV|VELO|FELO|BETA|LAMBDA|STOKES|TIME|UTC|TAI|TT|TDB|MJD"
)


def load(source: Source, request: Request) -> Stored:
    """One image, with its last axis first, as astropy gives it."""
    fits = require("astropy.io.fits", "fits", "reading FITS")
    with (
        held_back("astropy"),
        source.on_disk(request).open("rb") as stream,
        fits.open(stream, memmap=False, do_not_scale_image_data=True) as units,
    ):
        unit = _pick(units, request)
        header, shape = unit.header, unit.shape
        axes, index = _select(header, shape, request)
        request.allow([shape[-n] for n in axes])
        values = np.array(unit.section[index])
        stored = Stored(values, _placement(header, axes, request))
    if values.dtype.kind == "f":  # The standard's mark of an undefined value.
        stored.missing = np.isnan(values)
    elif "BLANK" in header:
        stored.missing = values == header["BLANK"]
    stored.scale, stored.offset = header.get("BSCALE", 1), header.get("BZERO", 0)
    return stored


def _pick(units: Any, request: Request) -> Any:
    """The HDU with the name or number asked for, or the only one that holds an image."""
    names = [unit.name.upper() for unit in units]
    labels = {
        name if name and names.count(name) == 1 else str(i): unit
        for i, (name, unit) in enumerate(zip(names, units, strict=True))
        if unit.is_image and unit.shape
    }
    for label, unit in labels.items():
        if (request.variable or "").upper() in (label, str(units.index(unit))):
            return unit
    return labels[request.pick_variable(dict.fromkeys(labels, (2, 2)))]


def _select(header: Any, shape: Shape, request: Request) -> tuple[list[int], Index]:
    """The grid's axes by their FITS numbers, and the index that leaves them."""
    numbers = range(len(shape), 0, -1)
    long = [n for n in numbers if n <= 2 or shape[-n] > 1]
    other = [n for n in long if _NOT_SPACE.match(str(header.get(f"CTYPE{n}", "")).upper())]
    if len(other) == len(long):  # A spectrum is a line.
        other = [n for n in other if n > 2]
    if not other and (len(long) > 3 or (len(long) == 3 and request.frame is not None)):
        first = long[0]
        unit = unit_name(header.get(f"CUNIT{first}", ""))
        other = [] if len(long) == 3 and unit in (*METRES, "degree") else [first]
    axes = [n for n in long if n not in other]
    counts = [shape[-n] for n in other if shape[-n] > 1]
    if len(counts) > 1 or len(axes) > 3:
        raise InputError("the image is {shape}; save the part to compare", shape=dimensions(shape))
    frame = request.pick_frame(max(counts, default=1), "planes")
    return axes, tuple(slice(None) if n in axes else min(frame, shape[-n] - 1) for n in numbers)


def _placement(header: Any, axes: list[int], request: Request) -> Placement | None:
    if not any(key.startswith(("CDELT", "CD1_", "CD2_", "PC1_")) for key in header):
        return None
    # Distortions play no part, and astropy refuses those of a cube.
    plain = header.copy()
    terms = r"[AB]P?_|[CD][PQ](DIS)?\d|D2IM" + ("|PV[12]_" * ("-TAN" in header.get("CTYPE1", "")))
    for key in [key for key in plain if re.match(terms, key)]:
        plain.remove(key, remove_all=True)
    wcs = require("astropy.wcs", "fits", "reading FITS").WCS(plain, fix=False)
    wcs.wcs.unitfix()
    wcs.wcs.set()
    own = sorted(n - 1 for n in axes)
    kinds = [wcs.wcs.ctype[i] for i in own]
    if any(kind[4:8] in ("-LOG", "-TAB") for kind in kinds) or header.get("DC-FLAG") == 1:
        raise InputError(
            "its coordinates are not evenly spaced; save them and the values as a table"
        )
    unit, factors = common_unit(kinds, [unit_name(wcs.wcs.cunit[i]) for i in own], request.cautions)
    matrix = wcs.pixel_scale_matrix[np.ix_(own, own)] * np.array(factors)[:, None]
    sizes, directions, slanted = axes_of(matrix.T[::-1])
    if slanted:
        raise InputError("its cells are sheared; resample it to rectangular ones")
    first = matrix @ (1 - wcs.wcs.crpix[own])
    crs = None
    if wcs.has_celestial:  # Cells are even in the plane of the projection, about its own centre.
        centre = [
            f"{k[:8]} {value:.12g}" for k, value in zip(kinds, wcs.wcs.crval[own], strict=True)
        ]
        crs = " ".join([*centre, wcs.wcs.radesys]).strip()
        usual = 0 if wcs.wcs.crval[wcs.wcs.lat] >= wcs.wcs.theta0 else 180  # By the standard, 8.2.
        if any(value for *_, value in wcs.wcs.get_pv()) or wcs.wcs.lonpole != usual:
            crs += f" LONPOLE {wcs.wcs.lonpole:g} PV {wcs.wcs.get_pv()}"
    else:
        first += wcs.wcs.crval[own] * factors
    # As for a map, an image's origin is y, x however its rows run.
    order = [1, 0] if len(own) == 2 else np.abs(directions).argmax(axis=1)
    return Placement(
        tuple(map(rounded, sizes)),
        unit,
        tuple(first[order].tolist()),
        tuple((*row, 0.0, 0.0)[:3] for row in directions.tolist()),
        crs=crs,
    )


FORMATS = [Format("FITS", load, rb"SIMPLE  =")]
