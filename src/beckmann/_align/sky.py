"""FITS images of the sky whose projections have other reference points."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from beckmann._base.errors import require
from beckmann._raster.lattice import ROUNDED
from beckmann._raster.placement import Placement
from beckmann._raster.projection import sky_projection

_PLAIN = re.compile(r"(\S{8}) (\S+) (\S{8}) (\S+) ?(\S*)")
"""Two axes with their reference values, and the frame. Other terms would bend the plane."""


def in_one_plane(grids: Sequence[Placement]) -> list[Placement]:
    """Each in the projection of the first image of the sky, if its pixels are a grid there."""
    first = next((x for x in grids if sky_projection(x.crs)), None)
    return [_moved(x, first) if first and x.crs != first.crs else x for x in grids]


def _moved(grid: Placement, first: Placement) -> Placement:
    own, model = (_PLAIN.fullmatch(x.crs or "") for x in (grid, first))
    if not (own and model and grid.origin) or own.group(1, 3, 5) != model.group(1, 3, 5):
        return grid
    axes, frame = (np.array(x.directions)[:, :2] for x in (grid, first))
    # From the first pixel to the corners, the middles of the sides and the centre.
    lengths = np.mgrid[:3, :3].reshape(2, -1).T / 2 * grid.shape * grid.spacing
    on_sky = _wcs(own).wcs_pix2world(grid.origin[::-1] + lengths @ axes, 1)
    places = _wcs(model).wcs_world2pix(on_sky, 1)
    turn = np.round(np.linalg.lstsq(lengths, places - places[0], rcond=None)[0] @ frame.T)
    origins = places - lengths @ turn @ frame
    origin = origins.mean(axis=0)
    if not np.abs(origins - origin).max() <= ROUNDED * min(grid.spacing):
        return grid
    directions = tuple((*row, 0.0) for row in (turn @ frame).tolist())
    return replace(grid, origin=tuple(origin[::-1]), directions=directions, crs=first.crs)


def _wcs(crs: re.Match[str]) -> Any:
    """That whose pixels, counted from 1, are degrees in the plane of the projection."""
    found = require("astropy.wcs", "fits", "aligning FITS images").WCS(naxis=2)
    found.wcs.ctype, found.wcs.crval = crs.group(1, 3), [float(x) for x in crs.group(2, 4)]
    return found
