"""Keeping a decoder's log off the user's screen."""

import contextlib
import logging
from collections.abc import Iterator


@contextlib.contextmanager
def held_back(name: str) -> Iterator[list[logging.LogRecord]]:
    """Collect a logger's records instead of emitting them."""
    records: list[logging.LogRecord] = []

    def keep(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    logger = logging.getLogger(name)
    logger.addFilter(keep)
    try:
        yield records
    finally:
        logger.removeFilter(keep)
