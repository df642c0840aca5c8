"""The package's own warning and errors, and the message for an absent extra."""

import importlib
import inspect
import logging
import warnings
from collections.abc import Iterable
from typing import Any

from beckmann._base.messages import Message
from beckmann._base.public import public


@public("beckmann")
class ConvergenceWarning(UserWarning):
    """The iterations ran out before the tolerance was met."""


@public("beckmann")
class ResolutionWarning(UserWarning):
    """Mass moves so few cells that the grid's own error may exceed a `tol` below the default."""


@public("beckmann.backend")
class BackendError(ValueError):
    """A backend or device was asked for and cannot be used here."""


class NoFieldsError(AttributeError, ValueError):
    """A solution of scattered points was asked for an array that only a grid has."""


class TooLargeError(MemoryError):
    """Work that was refused as it cannot fit. The message has the remedy."""


class InputError(ValueError):
    """Bad input, told by a `Message`: a literal template, and its data by keyword."""

    def __init__(self, template: str, /, **data: Any) -> None:
        self.message = Message(template, **data)
        super().__init__(self.message)

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, self.args  # A subclass may take other arguments than its message.


class NoGridError(InputError):
    """The labels of an object describe no one regular grid. Its cells may still pair up by them."""


class ChoiceError(NoGridError):
    """A file holds several grids, and `variable`, `frame` or `select` did not pick one."""


class SpacingWarning(UserWarning):
    """A source's cell sizes are in doubt. A spacing from the user settles that."""


class SphereWarning(SpacingWarning):
    """A doubt that measuring on a sphere settles too: degrees, or uneven latitudes."""


class MassWarning(UserWarning):
    """What is read as mass may not be meant as such."""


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


def warn(template: str, category: type[Warning] = ConvergenceWarning, /, **data: Any) -> None:
    """Emit a `Message` as a warning."""
    emit([category(Message(template, **data))])


def notify(template: str, /, **data: Any) -> None:
    """Log a `Message` that is less than a warning. The command shows it."""
    logging.getLogger("beckmann").info(Message(template, **data))


def emit(cautions: Iterable[Warning], *, but: tuple[type[Warning], ...] = ()) -> None:
    """Emit warnings, `but` for some kinds. They point at the first caller outside the package."""
    frame, depth = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("beckmann.", "beckmann_")):
        frame, depth = frame.f_back, depth + 1
    for caution in cautions:
        if not isinstance(caution, but):
            warnings.warn(caution, stacklevel=depth)
