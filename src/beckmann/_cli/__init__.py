"""The `beckmann` command: its subcommands, messages and exit codes."""

import argparse
import atexit
import gc
import logging
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import beckmann
from beckmann._cli import _distance, _pairwise
from beckmann._cli._arguments import join_numbers

BAD_INPUT, BAD_USAGE, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130

_FLAGS = {
    "normalize=False": "--no-normalize",
    "normalize=True": "--normalize",
    "unbalanced=price": "--unbalanced PRICE",
    "max_iter": "--max-iter",
}
"""The keywords in the library's messages whose flags are spelt otherwise."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _say(f"error: {message}; see {self.prog} --help")
        sys.exit(BAD_USAGE)


def _say(message: object) -> None:
    text = str(message)
    for keyword, flag in _FLAGS.items():
        text = text.replace(f" {keyword} ", f" {keyword} ({flag}) ")
    print("beckmann:", *text.splitlines(), file=sys.stderr)


def _list_backends(_: argparse.Namespace) -> None:
    for name, status in beckmann.available_backends().items():
        print(f"{name:8}", "available" if status else f"not available: {status.reason}")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="beckmann",
        description=beckmann.__doc__,
        epilog="Exit codes: 0 done, 1 bad input, 2 bad usage, 3 not converged, 130 interrupted.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"beckmann {beckmann.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary, configure, run in (
        ("distance", "the distance between two files", _distance.configure, _distance.run),
        (
            "pairwise",
            "the matrix of distances among many files",
            _pairwise.configure,
            _pairwise.run,
        ),
        ("backends", "which backends work here, and why the rest do not", None, _list_backends),
    ):
        command = commands.add_parser(
            name, help=summary, description=f"Print {summary}.", allow_abbrev=False
        )
        command.set_defaults(run=run)
        if configure:
            configure(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    if argv is None:  # Our own process: searching Numba's modules for garbage would slow it.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    args = _parser().parse_args(join_numbers(sys.argv[1:] if argv is None else argv))
    if hasattr(sys.stdout, "reconfigure"):  # A file name must not crash a narrow terminal encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    logger, handler = logging.getLogger("beckmann"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("beckmann: %(message)s"))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    seen: list[type[Warning]] = []

    def show(message: object, category: type[Warning], *_: object, **__: object) -> None:
        seen.append(category)
        _say(f"warning: {message}")

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = show
            args.run(args)
    except (ValueError, TypeError, OSError, ImportError, MemoryError, ArithmeticError) as error:
        _say(f"error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        _say("interrupted")
        return INTERRUPTED
    finally:
        logger.removeHandler(handler)
    return NOT_CONVERGED if beckmann.ConvergenceWarning in seen else 0
