"""The place of a grid that coordinates and a CF grid mapping state."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import (
    ChoiceError,
    NoGridError,
    SpacingWarning,
    SphereWarning,
)
from beckmann._base.messages import Message
from beckmann._base.text import listing
from beckmann._raster.placement import Placement, pixels
from beckmann._raster.projection import cautions_for
from beckmann._raster.units import factor, rounded, unit_name
from beckmann._read.dimension import Dimension
from beckmann._read.placing import along, common_unit

_UNEVEN = 0.02  # Of a step: more than printing or storing a coordinate moves it.
_PARAMETERS = "latitude|longitude|parallel|false_|scale_factor|azimuth|height"


def projection(mapping: Mapping[str, Any]) -> tuple[str | None, str]:
    """The projection in a grid mapping's attributes, and the unit that it gives x and y."""
    wkt = str(mapping.get("crs_wkt") or mapping.get("spatial_ref") or "").strip()
    units = re.findall(r'UNIT\["([^"]+)"', wkt)
    unit = unit_name(units[-1]) if units else ""
    if code := (
        re.search(r'(?:AUTHORITY|ID)\["EPSG", *"?(\d+)"?\]\s*\]$', wkt)
        or re.fullmatch(r"(?i:EPSG:)?(\d+)", wkt or str(mapping.get("epsg_code", "")))
    ):
        return f"EPSG:{code[1]}", unit
    kind = mapping.get("grid_mapping_name", "latitude_longitude")
    if wkt or kind == "latitude_longitude":
        return wkt or None, unit
    # Parameters alone tell two such files apart. Those of the ellipsoid have several spellings.
    stated = [
        f"{key}={'/'.join(f'{v:.7g}' for v in np.ravel(value))}"
        for key, value in sorted(mapping.items())
        if re.search(_PARAMETERS, key) and np.ravel(value).dtype.kind in "iuf" and np.any(value)
    ]
    return 'CF["' + " ".join([str(kind), *stated]) + '"]', unit


def place(
    axes: Sequence[Dimension],
    cautions: list[UserWarning],
    mapping: Mapping[str, Any] | None = None,
) -> Placement | None:
    """Where the cells along some dimensions are, given the attributes of their grid mapping."""
    if all(axis.unnamed for axis in axes) or not all(axis.size for axis in axes):
        return None
    names = tuple(axis.name for axis in axes)
    crs, map_unit = projection(mapping or {})
    axes = [
        replace(a, attrs={"units": map_unit, **a.attrs})
        if map_unit and a.letter in ("x", "y")
        else a
        for a in axes
    ]
    if all(axis.positions is None for axis in axes):
        return pixels(len(axes), names=names, crs=crs)

    cautions += cautions_for(crs)
    measured = [a for a in axes if a.size > 1 and a.positions is not None] or axes[-1:]
    unit, _ = common_unit([a.name for a in measured], [a.unit for a in measured], cautions)
    steps: list[float] = []
    coordinates: list[NDArray[Any] | None] = []
    for axis in axes:
        scale = factor(axis.unit, unit)
        if axis.positions is None or scale is None:
            steps.append(1.0)
            coordinates.append(None)
            continue
        positions, step, even = _positions_and_step(axis)
        if not even and len(axes) > 1:
            _allow_uneven(axis, len(axes), cautions)
        steps.append(step * scale if axis.size > 1 else 1.0)
        coordinates.append(positions * scale)

    known = [c for c in coordinates if c is not None]
    if bare := [a.name for a, c in zip(axes, coordinates, strict=True) if c is None and a.size > 1]:
        guess = Message(
            "it gives no positions along {names}, so cells there count as 1 long; pass `spacing=`, "
            "or pick one layer with `select=`",
            names=listing(bare),
        )
        cautions.append(SpacingWarning(guess))
    located = len(known) == len(axes)
    letters = [axis.letter for axis in axes]
    directed = located and all(letters) and len(set(letters)) == len(letters)
    return Placement(
        spacing=tuple(rounded(abs(step)) for step in steps),
        unit=unit,
        origin=tuple(float(c[0]) for c in known) if located else None,
        directions=tuple(map(along, letters, steps)) if directed else None,
        names=names,
        coordinates=tuple(coordinates),
        crs=crs,
    )


def _positions_and_step(axis: Dimension) -> tuple[NDArray[Any], float, bool]:
    """The positions, their signed mean step, and whether they keep to it."""
    stored, raw = np.asarray(axis.positions), np.asarray(axis.labels)
    if not np.isfinite(stored).all():
        raise NoGridError(
            "the coordinate {name} has missing values; complete or drop them", name=axis.name
        )
    if (gaps := axis.size - 1) == 0:
        return stored, 1.0, True
    places = np.unwrap(stored, period=360) if axis.unit == "degree" else stored
    step = float(places[-1] - places[0]) / gaps
    noise = float(np.spacing(np.abs(raw).max())) if raw.dtype.kind == "f" else 0.0
    error = np.abs(places - places[0] - step * np.arange(axis.size)).max()
    if not (step and error <= _UNEVEN * abs(step) + noise):
        mean = float(np.ptp(stored)) / gaps or 1.0
        return stored, -mean if stored[-1] < stored[0] else mean, False
    # The shortest decimal that the rounding of the positions allows.
    short = (rounded(step, digits) for digits in range(1, 13))
    return places, next((s for s in short if abs(s - step) * gaps <= noise), step), True


def _allow_uneven(axis: Dimension, ndim: int, cautions: list[UserWarning]) -> None:
    """Only the latitudes of a map may be uneven, as those of a Gaussian grid are."""
    gaps = np.diff(np.asarray(axis.positions))
    fault = f"{axis.name} is not evenly spaced (steps from {gaps.min():g} to {gaps.max():g})"
    ordered = (gaps > 0).all() or (gaps < 0).all()
    if not (ndim == 2 and axis.letter == "y" and axis.unit == "degree" and ordered):
        raise ChoiceError(
            "{fault}; resample it to a regular grid, or pick one layer with `select=`", fault=fault
        )
    remedy = "resample it to a regular grid"
    cautions.append(SphereWarning(f"{fault}, and its spacing is the mean step; {remedy}"))
