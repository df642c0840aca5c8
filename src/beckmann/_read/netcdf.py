"""NetCDF under the CF conventions, through netCDF4."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import require
from beckmann._read.geometry import Geometry, along, common_unit, rounded, unit_name
from beckmann._read.request import Refusal, Request
from beckmann._read.source import Source
from beckmann._read.stored import Stored, matches

_LETTERS = {
    "x": r"x|r?lon|longitude|easting|projection_x_coordinate",
    "y": r"y|r?lat|latitude|northing|projection_y_coordinate",
    "z": r"z|height|depth|altitude|lev|level",
}


def load(source: Source, request: Request) -> Stored:
    """The chosen variable at one time, with its axes in the file's order."""
    netcdf = require("netCDF4", "netcdf", "reading NetCDF")
    path = source.on_disk(request)
    # An absolute path, since the library takes some relative ones for addresses.
    with netcdf.Dataset(str(path.absolute())) as file:
        file.set_auto_maskandscale(False)
        if file.data_model.startswith("NETCDF3"):
            _check_length(path, file)
        variables = dict(_numeric(file))
        shapes = {name: v.shape for name, v in variables.items()}
        variable = variables[request.pick_variable(shapes, _auxiliary(variables))]
        index = _select(variable, request)
        kept = [d for d, i in zip(variable.get_dims(), index, strict=True) if isinstance(i, slice)]
        request.allow([len(d) for d in kept])
        values = np.asarray(variable[index])
        unsigned = str(getattr(variable, "_Unsigned", "")).lower() == "true"
        if unsigned and values.dtype.kind == "i":
            values = values.view(values.dtype.str.replace("i", "u"))
        scale, offset = _packing(variable)
        missing = _missing(variable, values, netcdf.default_fillvals)
        geometry = _geometry(kept, request) if values.size else None
        return Stored(values, geometry, missing=missing, scale=scale, offset=offset)


def _check_length(path: Path, file: Any) -> None:
    """The library reads zeros beyond the end of a classic file, where SciPy's reader stops."""
    needed = sum(math.prod(v.shape) * v.dtype.itemsize for v in file.variables.values())
    if path.stat().st_size < needed:
        raise Refusal.damaged("NetCDF", f"{path.stat().st_size} bytes for {needed} of data")
    if file.data_model != "NETCDF3_64BIT_DATA":
        import scipy.io

        with path.open("rb") as stream:
            scipy.io.netcdf_file(stream, mmap=True).close()


def _numeric(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, variable in group.variables.items():
        if isinstance(variable.datatype, np.dtype) and variable.datatype.kind in "iuf":
            yield prefix + name, variable
    for name, child in group.groups.items():
        yield from _numeric(child, f"{prefix}{name}/")


def _auxiliary(variables: dict[str, Any]) -> list[str]:
    """The variables that only describe others."""
    links = ("bounds", "climatology", "coordinates", "grid_mapping", "ancillary_variables")
    named = {w for v in variables.values() for k in links for w in str(getattr(v, k, "")).split()}
    return [
        name
        for name, v in variables.items()
        if v.name in named or v.dimensions == (v.name,) or name.endswith(("_bnds", "_bounds"))
    ]


def _coordinate(dimension: Any) -> Any:
    """The variable that holds the positions along a dimension, or None."""
    found = dimension.group().variables.get(dimension.name)
    if found is None or found.dimensions != (dimension.name,):
        return None
    return found if isinstance(found.datatype, np.dtype) and found.dtype.kind in "iuf" else None


def _is_time(dimension: Any) -> bool:
    coordinate = _coordinate(dimension)
    return (
        bool(re.fullmatch(r"t|(\w+_)?times?(_\w+|\d+)?", dimension.name.lower()))
        or " since " in str(getattr(coordinate, "units", ""))
        or getattr(coordinate, "axis", "") == "T"
    )


def _select(variable: Any, request: Request) -> tuple[int | slice, ...]:
    """The index that drops time, single layers and the axis that `frame` runs along."""
    dims, shape = variable.get_dims(), variable.shape
    kept = list(range(len(dims)))
    times = [i for i in kept if len(dims) > 1 and _is_time(dims[i])]
    for i in (*times, *kept):
        if i in kept and shape[i] == 1 and (i in times or len(kept) > 2):
            kept.remove(i)
    steps = [i for i in times if i in kept]
    if not steps and (len(kept) > 3 or (len(kept) == 3 and request.frame is not None)):
        steps = kept[:1]
    if len(steps) > 1 or len(kept) - len(steps) > 3:
        raise Refusal(
            f"{variable.name} runs along {', '.join(variable.dimensions)}, too many axes for one "
            "frame to make a grid; save the part to compare"
        )
    index: list[int | slice] = [slice(None) if i in kept else 0 for i in range(len(dims))]
    if steps:
        index[steps[0]] = request.pick_frame(shape[steps[0]], f"steps of {dims[steps[0]].name}")
    else:
        request.pick_frame(1)
    return tuple(index)


def _packing(variable: Any) -> tuple[float, float]:
    scale, offset = getattr(variable, "scale_factor", 1), getattr(variable, "add_offset", 0)
    return float(np.ravel(scale)[0]), float(np.ravel(offset)[0])


def _missing(variable: Any, values: NDArray[Any], defaults: dict[str, Any]) -> NDArray[np.bool_]:
    """The cells that are fill, missing or outside the valid range."""

    def declared(name: str) -> list[float]:
        marks = np.ravel(getattr(variable, name, []))
        if marks.dtype.kind == "i" and values.dtype.kind == "u":
            marks = marks.astype(values.dtype)
        if name.startswith("valid") and marks.dtype.kind == "f" and values.dtype.kind != "f":
            scale, offset = _packing(variable)  # A range of another type is in unpacked units.
            return [float(np.round((float(mark) - offset) / scale)) for mark in marks]
        if marks.dtype.kind == values.dtype.kind == "f":
            marks = marks.astype(values.dtype)
        return [float(mark) for mark in marks]

    fill = declared("_FillValue")
    if not fill and values.dtype.itemsize > 1:  # What the library puts in cells never written.
        fill = [defaults[variable.dtype.str[1:]]]
    missing = np.zeros(values.shape, bool)
    for marker in fill + declared("missing_value"):
        missing |= matches(values, marker)
    for low in declared("valid_range")[:1] or declared("valid_min"):
        missing |= values < low
    for high in declared("valid_range")[1:] or declared("valid_max"):
        missing |= values > high
    return missing


def _letter(dimension: Any) -> str:
    """Which of x, y and z a dimension is, or ""."""
    coordinate = _coordinate(dimension)
    for name in (*(getattr(coordinate, k, "") for k in ("axis", "standard_name")), dimension.name):
        for letter, pattern in _LETTERS.items():
            if re.fullmatch(pattern, str(name).lower()):
                return letter
    return ""


def _axis(dimension: Any) -> tuple[float, float, str] | None:
    """The first position, signed step and unit of a dimension, if the file gives them."""
    coordinate = _coordinate(dimension)
    if coordinate is None or len(dimension) < 2:
        return None
    scale, offset = _packing(coordinate)
    raw = np.asarray(coordinate[:])
    places = raw.astype(np.float64) * scale + offset
    angular = dimension.name.lower() in ("lat", "lon", "latitude", "longitude")
    unit = unit_name(getattr(coordinate, "units", "degree" if angular else ""))
    if unit == "degree":
        places = np.unwrap(places, period=360)
    step = (places[-1] - places[0]) / (len(places) - 1)
    noise = float(np.spacing(np.abs(raw).max())) if raw.dtype.kind == "f" else 0.0
    error = np.abs(places - places[0] - step * np.arange(len(places))).max()
    if not (step and error <= 0.02 * abs(step) + noise):
        gaps = np.diff(places)
        raise Refusal(
            f"{dimension.name} is not evenly spaced (steps from {gaps.min():g} to {gaps.max():g}); "
            "resample it to a regular grid, or pick one layer with frame= (--frame)"
        )
    # The shortest decimal that the rounding of the positions allows.
    short = (rounded(step, digits) for digits in range(1, 13))
    step = next((s for s in short if abs(s - step) * (len(places) - 1) <= noise), step)
    return float(places[0]), float(step), unit


def _geometry(dimensions: list[Any], request: Request) -> Geometry | None:
    found = [_axis(d) for d in dimensions]
    if not any(found):
        return None
    axes = [axis or (0.0, 1.0, "") for axis in found]
    unit, factors = common_unit([unit for _, _, unit in axes])
    spacing = tuple(rounded(abs(a[1]) * f) for a, f in zip(axes, factors, strict=True))
    if not all(found):
        bare = [d.name for d, a in zip(dimensions, found, strict=True) if not a and len(d) > 1]
        if bare:
            request.cautions.append(
                f"it gives no positions along {', '.join(bare)}, so cells there count as 1 long; "
                "pass spacing= (--spacing), or pick one layer with frame= (--frame)"
            )
        return Geometry(spacing, unit)
    letters = [_letter(d) for d in dimensions]
    if not all(letters):
        letters = list("zyx"[-len(axes) :])
    return Geometry(
        spacing,
        unit,
        tuple(a[0] * f for a, f in zip(axes, factors, strict=True)),
        tuple(along(letter, a[1]) for letter, a in zip(letters, axes, strict=True)),
    )
