"""The `beckmann` command."""

import argparse
import json
import logging
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import beckmann
from beckmann._arrays import Host
from beckmann._errors import require
from beckmann._stencil import BALLS

FORMAT_VERSION = 1


def _read(path: Path) -> Host:
    if path.suffix.lower() == ".npy":
        return np.load(path, allow_pickle=False)
    with require("PIL.Image", "images", f"reading {path}").open(path) as image:
        return np.asarray(image.convert("F"))


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    parser = argparse.ArgumentParser(prog="beckmann", description=beckmann.__doc__)
    commands = parser.add_subparsers(required=True, dest="command")
    commands.add_parser("backends")
    command = commands.add_parser("distance")
    command.add_argument("files", nargs=2, type=Path, metavar="FILE")
    command.add_argument("--metric", choices=BALLS, default="euclidean")
    command.add_argument("--spacing", type=float, default=1.0)
    command.add_argument("--backend", default="auto")
    command.add_argument("--json", action="store_true")
    args = parser.parse_args(argv)
    if args.command == "backends":
        for name, status in beckmann.available_backends().items():
            print(f"{name:8}", "available" if status else f"not available: {status.reason}")
        return 0
    logging.basicConfig(format="beckmann: %(message)s")
    logging.getLogger("beckmann").setLevel(logging.INFO)
    try:
        a, b = map(_read, args.files)
        found = beckmann.distance(
            a, b, metric=args.metric, spacing=args.spacing, backend=args.backend
        )
    except (ValueError, TypeError, OSError, ImportError) as error:
        print(f"beckmann: error: {error}", file=sys.stderr)
        return 1
    report = {"format_version": FORMAT_VERSION, "distance": float(found)}
    print(json.dumps(report) if args.json else f"{found:.6g}")
    return 0
