"""`beckmann nearest`."""

import argparse
import sys

from beckmann._base.checks import positive
from beckmann._base.progress_bar import progress_bar
from beckmann._base.text import printable
from beckmann._cli._arguments import add_shared
from beckmann._cli._job import load
from beckmann._cli._process import printing
from beckmann._cli._words import legible
from beckmann._cli.verbs.pairwise import add_scale, connect, matrix_of
from beckmann._collections import IN_BYTES
from beckmann._collections.search import Search


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    parser.add_argument("query", metavar="QUERY", help="the file to find neighbours for")
    parser.add_argument("files", nargs="+", metavar="FILE", help="the files to search")
    add_shared(parser)
    add = parser.add_argument_group("output and scale").add_argument
    add("-k", type=int, default=5, metavar="N", help="the most to list (default: %(default)s)")
    add_scale(add)


def run(args: argparse.Namespace) -> None:
    """Check every file, and print a distance and a name for each of the closest."""
    if args.k < 1:
        raise ValueError(f"-k is how many files to list, got {args.k}; give 1 or more")
    memory = positive("--memory", args.memory, IN_BYTES)
    job = load(args, [args.query, *args.files])
    search = Search(matrix_of(job, rows=1), min(args.k, len(args.files)))
    with (
        connect(args.scheduler) as client,
        progress_bar(sys.stderr.isatty(), "pairs") as bar,
    ):
        (distances,), (places,) = search.run(client, memory, bar)
    with printing():
        for distance, place in zip(distances, places, strict=True):
            print(f"{distance:.6g}\t{printable(legible(job.names[1 + place]))}")
