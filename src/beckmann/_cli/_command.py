"""The `beckmann` command: its subcommands, notices and warnings."""

import argparse
import logging
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import beckmann
from beckmann._cli._arguments import join_numbers
from beckmann._cli._domain import join_axes
from beckmann._cli._process import BAD_USAGE, NOT_CONVERGED, printing
from beckmann._cli._words import expand_wildcards, legible, tell
from beckmann._cli.verbs import barycenter, distance, info, nearest, pairwise
from beckmann._cli.verbs.compile import run as compile_kernels

_EXAMPLES = {
    "distance": """\
  beckmann distance a.png b.png
  beckmann distance a.tif b.tif --spacing 0.2 --unit mm --plot moves.png
  beckmann distance wind.nc wind.nc --variable speed --select month=1 --select month=7
""",
    "pairwise": "  beckmann pairwise scans/*.nii.gz -o matrix.csv\n",
    "nearest": "  beckmann nearest query.png library/*.png -k 3\n",
    "barycenter": "  beckmann barycenter scans/*.png -o centre.npy\n",
    "info": "  beckmann info wind.nc\n  beckmann info wind.nc --variable speed --select month=7\n",
}
_FORMATS = """
formats, told by their content, and also gzipped:
  pictures  PNG, JPEG, GIF, BMP, WebP, PBM, PGM, PPM, TIFF
  maps      GeoTIFF, Esri ASCII, ENVI, JPEG 2000, GRIB
  scans     NIfTI, Analyze, MGH, MINC, PAR/REC, AFNI, DICOM, MRC
  arrays    NetCDF, HDF5, Zarr, FITS, .npy, .npz, .mat
  tables    CSV, TSV, text, .xlsx
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        tell(f"error: {message}; see {self.prog} --help")
        sys.exit(BAD_USAGE)

    def _print_message(self, message: str, file: Any = None) -> None:
        with printing():  # argparse would hide that --help or --version was not written.
            print(message, end="", file=file)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage() if record.args else record.msg)  # A `Message` keeps its data.


def _list_backends(_: argparse.Namespace) -> None:
    backends = beckmann.available_backends()
    with printing():
        for name, status in backends.items():
            print(f"{name:8}", "available" if status else f"not available: {status.reason}")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="beckmann",
        description=beckmann.__doc__,
        epilog=f"examples:\n{''.join(_EXAMPLES.values())}{_FORMATS}\nExit codes: 0 done, "
        "1 bad input, 2 bad usage, 3 not converged, 130 interrupted,\n141 closed pipe.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"beckmann {beckmann.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary, module in (
        ("distance", "the distance between two files", distance),
        ("pairwise", "the matrix of distances among many files", pairwise),
        ("nearest", "the files that are closest to one", nearest),
        ("barycenter", "the median of many files, into a file", barycenter),
        ("info", "how files are read, and what can be selected in them", info),
    ):
        command = commands.add_parser(
            name,
            help=summary,
            description=f"Print {summary}.",
            epilog=f"examples:\n{_EXAMPLES[name]}{_FORMATS}",
            formatter_class=parser.formatter_class,
            allow_abbrev=False,
        )
        command.set_defaults(run=module.run)
        module.configure(command)
    for name, summary, action in (
        ("backends", "which backends work here, and why the rest do not", _list_backends),
        ("compile", "compile and keep all fast kernels, so that no solve waits", compile_kernels),
    ):
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(run=action)
    return parser


def run(argv: Sequence[str]) -> int:
    """Run a command line. Returns the exit code if there is a result, and raises if not."""
    args = _parser().parse_args(join_axes(join_numbers(expand_wildcards(argv))))
    if getattr(args, "unit", None):
        args.unit = legible(args.unit)
    if hasattr(sys.stdout, "reconfigure"):  # A file name must not crash a narrow terminal encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    logger, handler = logging.getLogger("beckmann"), _Notices()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    seen: list[type[Warning]] = []

    def show(message: object, category: type[Warning], *_: object, **__: object) -> None:
        seen.append(category)
        tell(message, kind="warning")

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = show
            args.run(args)
    finally:
        logger.removeHandler(handler)
    return NOT_CONVERGED if beckmann.ConvergenceWarning in seen else 0
