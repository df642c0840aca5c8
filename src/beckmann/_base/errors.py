"""The package's own warning and errors, and the message for an absent extra."""

import importlib
from typing import Any

from beckmann._base.public import public


@public("beckmann")
class ConvergenceWarning(UserWarning):
    """The iterations ran out before the tolerance was met."""


@public("beckmann.backend")
class BackendError(ValueError):
    """A backend or device was asked for and cannot be used here."""


def install_hint(extra: str) -> str:
    """How to add an extra."""
    return f'install the extra beckmann[{extra}] (in a checkout: pip install ".[{extra}]")'


def require(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"{purpose} needs {package}: {install_hint(extra)}") from error
