"""`beckmann pairwise`."""

import argparse
import contextlib
import csv
import io
import re
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, TextIO

from beckmann._base.arrays import Host
from beckmann._base.checks import positive
from beckmann._base.errors import require
from beckmann._base.progress_bar import progress_bar
from beckmann._cli._arguments import add_shared
from beckmann._cli._domain import map_paths
from beckmann._cli._job import Job, load
from beckmann._cli._journal import journal, journal_path
from beckmann._cli._kinds import MATRIX, RECORD
from beckmann._cli._output import check_target, is_stream, replacing
from beckmann._cli._process import printing
from beckmann._cli._words import legible, tell
from beckmann._collections import IN_BYTES
from beckmann._collections.blocks import Solved
from beckmann._collections.matrix import MEMORY, Matrix

_NOT_TEXT = re.compile(
    r"\s*[-=+@].*|[\t\r\n].*|[\d\s.,:/%$()e+-]+|true|false", re.IGNORECASE | re.DOTALL
)
"""What a spreadsheet would take for a formula, a number, a date or a truth value."""


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    parser.add_argument("files", nargs="+", metavar="FILE", help="two or more files")
    add_shared(parser)
    add = parser.add_argument_group("output and scale").add_argument
    add(
        "-o",
        "--output",
        type=Path,
        metavar="OUT.csv",
        help="write here and not to stdout; an interrupted run then resumes",
    )
    add_scale(add)


def add_scale(add: Callable[..., object]) -> None:
    """Add the flags for many pairs."""
    add(
        "--memory",
        type=float,
        default=MEMORY,
        metavar="BYTES",
        help="for the batches in flight (default: %(default)s)",
    )
    add("--scheduler", metavar="ADDRESS", help="solve on the workers of this Dask scheduler")


def run(args: argparse.Namespace) -> None:
    """Check every file, solve the open pairs, and write the matrix."""
    taken = [*args.files, *map_paths(args).values()]
    if args.output:
        check_target("--output", args.output, MATRIX, taken)
    record = journal_path(args.output) if args.output and not is_stream(args.output) else None
    if record:
        if is_stream(record):
            raise ValueError(f"--output needs {record} as a regular file; choose another path")
        check_target("--output", record, RECORD, taken)
    if len(args.files) < 2:
        raise ValueError(f"a matrix needs two or more files, but only {args.files[0]} was given")
    memory = positive("--memory", args.memory, IN_BYTES)
    job = load(args, args.files)
    matrix = matrix_of(job, rows=len(job.arrays))

    with contextlib.ExitStack() as stack:
        client = stack.enter_context(connect(args.scheduler))
        keep = stack.enter_context(journal(args.output, job, matrix)) if record else None
        bar = stack.enter_context(progress_bar(sys.stderr.isatty(), "pairs"))

        def after(solved: Solved) -> None:
            if keep:
                keep(solved)
            bar(matrix.done, matrix.pairs)

        matrix.fill(client, memory, after)

    labels = _labels(job.names)
    if not args.output:
        with printing():
            _write(sys.stdout, labels, matrix.values)
        return
    # Spreadsheets only see UTF-8 behind a byte-order mark; other readers are best off without.
    encoding = "utf-8" if all(map(str.isascii, labels)) else "utf-8-sig"
    with replacing(args.output) as file:
        text = io.TextIOWrapper(file, encoding, errors="backslashreplace", newline="")
        _write(text, labels, matrix.values)
        text.detach()
    if record:
        record.unlink(missing_ok=True)


def matrix_of(job: Job, *, rows: int) -> Matrix:
    """From the first files to the rest, or among all. Says what its numbers leave out."""
    matrix = Matrix(job.arrays, job.names, job.options, rows=rows)
    if job.unit not in ("", "pixel"):  # The matrix itself has no room for these.
        tell(f"distances are in {job.unit}")
    if job.domain_line:
        tell(f"domain: {job.domain_line}")
    job.tell_of_nodata()
    return matrix


@contextlib.contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """A client of the scheduler there, or None without an address."""
    if not address:
        yield None
        return
    distributed = require("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"--scheduler {address} does not answer ({error}); check the address and that "
            "`dask scheduler` runs there"
        ) from error
    with client:
        if not client.nthreads():
            tell(f"waiting for a worker to join {address}")
        try:
            yield client
        except (distributed.KilledWorker, CancelledError) as error:
            raise OSError(
                f"the cluster at {address} failed ({error}); run the command again to resume"
            ) from error


def _labels(names: list[str]) -> list[str]:
    """File names, or whole paths if two names are the same, as text for a spreadsheet."""
    short = [Path(name).name for name in names]
    chosen = short if len(set(short)) == len(set(names)) else names
    return ["'" + name if _NOT_TEXT.fullmatch(name) else name for name in map(legible, chosen)]


def _write(file: TextIO, labels: list[str], values: Host) -> None:
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(["", *labels])
    writer.writerows([label, *row.tolist()] for label, row in zip(labels, values, strict=True))
