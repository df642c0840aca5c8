"""`beckmann barycenter`."""

import argparse
import sys
from pathlib import Path
from typing import BinaryIO

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.errors import require
from beckmann._cli._arguments import add_shared, numbers
from beckmann._cli._job import load
from beckmann._cli._kinds import CENTRE, CENTRE_MAKER, marked_npy_header
from beckmann._cli._output import check_target, is_stream, replacing
from beckmann._collections.barycenters import centre_of, check_supported, shares_of

WHITE = 2**16 - 1
"""The level of a PNG's fullest cell."""


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    parser.description = "Write the median of many files: the grid of least mean distance to them."
    parser.add_argument("files", nargs="+", metavar="FILE", help="one or more files")
    add_shared(parser)
    add = parser.add_argument_group("the barycenter").add_argument
    add("--weights", type=numbers, metavar="W,W,...", help="one for each file (default: equal)")
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="OUT.npy",
        help="of unit mass, also as .tif; or as a picture, .png",
    )


def run(args: argparse.Namespace) -> None:
    """Check the flags and every file, solve, and write the centre."""
    for flag in "periodic", "walls", "cost", "sphere":
        if getattr(args, flag):
            raise ValueError(f"--{flag} does not work for a barycenter; leave it out")
    check_target("--output", args.output, CENTRE, args.files)
    suffix = args.output.suffix.lower() or ".npy" * is_stream(args.output)
    if suffix not in _FORMATS:
        raise ValueError(f"--output {args.output} must end in one of {', '.join(_FORMATS)}")
    write, module = _FORMATS[suffix]
    require(module, "images", f"writing {suffix}")
    shares = shares_of(args.weights, len(args.files), "--weights")
    job = load(args, args.files)
    check_supported(job.options, list(zip(job.names, job.arrays, strict=True)))
    if (ndim := job.arrays[0].ndim) != 2 and suffix != ".npy":
        raise ValueError(f"--output {args.output} needs a grid of 2 axes, not {ndim}; write .npy")
    job.tell_of_nodata()
    centre = centre_of(job.arrays, job.names, shares, job.options, progress=sys.stderr.isatty())
    with replacing(args.output) as file:
        write(file, centre)


def _npy(file: BinaryIO, centre: Host) -> None:
    file.write(marked_npy_header(centre))
    file.write(centre.tobytes())


def _tiff(file: BinaryIO, centre: Host) -> None:
    import tifffile

    tifffile.imwrite(file, centre, software=CENTRE_MAKER)


def _png(file: BinaryIO, centre: Host) -> None:
    from PIL import Image, PngImagePlugin

    info = PngImagePlugin.PngInfo()
    info.add_text("Software", CENTRE_MAKER)
    levels = np.rint(centre / centre.max() * WHITE).astype(np.uint16)
    Image.fromarray(levels).save(file, "PNG", pnginfo=info)


_FORMATS = {
    ".npy": (_npy, "numpy"),
    ".tif": (_tiff, "tifffile"),
    ".tiff": (_tiff, "tifffile"),
    ".png": (_png, "PIL"),
}
"""Per suffix, the writer and what it needs."""
