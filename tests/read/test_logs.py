"""Damage that a decoder only logs is found however the program has set up its logging."""

import logging
import logging.config

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile

from beckmann import read

LOGGERS = ("tifffile", "rasterio", "rasterio._err", "rasterio._env")
SET_UPS = {
    "none": lambda: None,
    "dictConfig": lambda: logging.config.dictConfig({"version": 1}),
    "level": lambda: logging.root.setLevel(logging.ERROR),
    "own levels": lambda: [logging.getLogger(name).setLevel(100) for name in LOGGERS],
    "disable": logging.disable,
    "filter": lambda: [logging.getLogger(name).addFilter(lambda _: False) for name in LOGGERS],
}


def loggers():
    for name in LOGGERS:
        logging.getLogger(name)
    known = logging.root.manager.loggerDict.values()
    return [logging.root, *(x for x in known if isinstance(x, logging.Logger))]


def settings():
    return logging.root.manager.disable, [
        (x.level, x.disabled, x.filters[:], x.handlers[:], x.handle, x.isEnabledFor(logging.ERROR))
        for x in map(logging.getLogger, LOGGERS)
    ]


@pytest.fixture(params=SET_UPS)
def refused(request, caplog):
    """Asserts a refusal under one set-up, which must stay as it is and hear nothing."""
    saved = [(x, x.level, x.disabled, x.filters[:]) for x in loggers()]

    def check(message, path, **options):
        SET_UPS[request.param]()
        caplog.clear()
        before = settings()
        with pytest.raises(ValueError, match=message):
            read(path, **options)
        assert settings() == before
        assert not caplog.records

    yield check
    logging.disable(logging.NOTSET)
    for logger, level, disabled, filters in saved:
        logger.setLevel(level)
        logger.disabled, logger.filters = disabled, filters


def test_a_cut_off_tiff(tmp_path, refused):
    path = tmp_path / "a.tif"
    with tifffile.TiffWriter(path) as file:
        for _ in range(10):
            file.write(np.ones((20, 20), np.uint8), metadata=None, contiguous=False)
    with tifffile.TiffFile(path) as file:
        end = file.pages[6].offset
    path.write_bytes(path.read_bytes()[:end])
    refused("truncated or damaged", path)


def test_grib_messages_on_two_grids(tmp_path, refused):
    messages = b""
    for side in (4, 6):
        place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, 10, 0, -1, 50)}
        with rasterio.open(
            tmp_path / "a.tif", "w", "GTiff", side, side, 1, dtype="float64", **place
        ) as file:
            file.write(np.arange(side**2.0).reshape(1, side, side))
        rasterio.shutil.copy(tmp_path / "a.tif", tmp_path / "a.grb2", driver="GRIB")
        messages += (tmp_path / "a.grb2").read_bytes()
    (tmp_path / "both.grb2").write_bytes(messages)
    refused("different grids", tmp_path / "both.grb2", frame=1)
