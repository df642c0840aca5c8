"""PNG, JPEG and the other everyday images, through Pillow."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import InputError, SpacingWarning, require
from beckmann._read.formats.sidecars import with_sidecar_mask, world_file
from beckmann._read.request import Request
from beckmann._read.source import Format, Source
from beckmann._read.stored import Stored, upright

# Each format's signature, and Pillow's plug-in for it.
_KINDS = {
    "PNG": (rb"\x89PNG", "Png"),
    "JPEG": (rb"\xff\xd8\xff", "Jpeg"),
    "GIF": (rb"GIF8[79]a", "Gif"),
    "BMP": (rb"BM.{4}\0{4}", "Bmp"),
    "WebP": (rb"RIFF.{4}WEBP", "WebP"),
    "PBM": (rb"P[14]\s+[#\d]", "Ppm"),
}
_ORIENTATION = 274


def load(source: Source, request: Request) -> Stored:
    """One frame, upright and at its full depth."""
    image = _open(source)
    request.allow((image.height, image.width))
    frames = getattr(image, "n_frames", 1)
    if frame := request.pick_frame(frames):
        image.seek(frame)
        request.allow((image.height, image.width))

    depth = source.head[24] if source.format == "PNG" else 8
    if depth == 16 and image.mode in ("RGB", "RGBA"):
        if frames > 1:
            raise InputError("animated 16-bit colour is not supported; save the frame on its own")
        pixels, white = _deep_colour(source), 65535
    else:
        pixels, white = _pixels(image, depth)
    if sidecar := world_file(source):
        request.warn(
            "its world file {name} is not applied; convert the two to GeoTIFF, or give the cell "
            "sizes with `spacing=`",
            SpacingWarning,
            name=sidecar.name,
        )
    return with_sidecar_mask(_interpret(image, pixels, white), source, 0)


def from_image(image: Any, request: Request) -> Stored:
    """A Pillow image, at the frame that it shows unless another is asked for."""
    shown = image.tell()
    if request.frame is not None:
        image.seek(request.pick_frame(getattr(image, "n_frames", 1)))
    try:
        request.allow((image.height, image.width))
        stored = _interpret(image, *_pixels(image, 8))
    finally:
        image.seek(shown)
    if image.mode in ("I", "F"):  # These have no fixed white.
        stored.white = None
    return stored


def _interpret(image: Any, pixels: NDArray[Any], white: int) -> Stored:
    pixels = upright(pixels, image.getexif().get(_ORIENTATION, 1))

    stored = Stored(pixels, white=white)
    if pixels.ndim == 3:
        bands = pixels.shape[2]
        stored.colour = bands > 2
        stored.values = pixels[..., :3] if stored.colour else pixels[..., 0]
        stored.opacity = pixels[..., -1] / white if bands in (2, 4) else None
    key = image.info.get("transparency")
    if key is not None and stored.opacity is None:  # One grey or colour stands for transparent.
        shown = pixels != np.minimum(key, white)
        stored.opacity = (shown.any(axis=-1) if stored.colour else shown).astype(np.float64)
    return stored


def _open(source: Source) -> Any:
    """Unlike `Image.open`, the format's own class leaves the size limit to the caller."""
    _, name = _KINDS[source.format]
    plugin = require(f"PIL.{name}ImagePlugin", "images", f"reading {source.format}")
    source.stream.seek(0)
    return getattr(plugin, f"{name}ImageFile")(source.stream)


def _pixels(image: Any, depth: int) -> tuple[NDArray[Any], int]:
    """The stored grey or colour, with any alpha last, and the value of white."""
    if image.mode == "1":
        return np.asarray(image.convert("L")) // 255, 1
    if image.mode == "L" and depth < 8:  # Pillow stretches these to 8 bits.
        return np.asarray(image) // (255 // (2**depth - 1)), 2**depth - 1
    if image.mode.startswith(("I", "F")):
        return np.asarray(image), 65535
    if image.mode not in ("L", "LA", "RGB", "RGBA"):
        image = image.convert("RGBA" if image.mode in ("P", "PA", "RGBa") else "RGB")
    return np.asarray(image), 255


def _deep_colour(source: Source) -> NDArray[Any]:
    """A 16-bit PNG of several bands, of which Pillow on its own keeps the high bytes only."""

    def decode(layout: str) -> NDArray[Any]:
        image = _open(source)
        image.tile = [image.tile[0]._replace(args=layout)]
        return np.asarray(image).astype(np.uint16)

    layout = _open(source).tile[0].args
    if layout == "LA;16B":  # Four bytes a pixel, which 8-bit RGBA hands over untouched.
        both = decode("RGBA")
        return both[..., ::2] << 8 | both[..., 1::2]
    return decode(layout) << 8 | decode(layout.replace("16B", "16L"))


FORMATS = [Format(name, load, signature) for name, (signature, _) in _KINDS.items()]
