"""Checks of a domain's arguments. Arrays come back as read-only copies on the host."""

import sys
from typing import Any

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.errors import InputError
from beckmann._raster.lattice import ROUNDED
from beckmann.backend._registry import library_of, owner

POLE_ROUNDING = 1e-5
"""Float32 or a running sum may overshoot a pole by so many degrees."""
MAX_CONTRAST = 1e8
"""Beyond this ratio of costs, the cheap cells are lost in the rounding of the dear ones."""
NO_GRADIENT = (
    "cost requires a gradient, which only the loss and distance of two tensors give, and not under "
    "torch.compile; call one of them, give the domain cost.detach(), or use torch.no_grad()"
)


def _numbers(name: str, x: Any, *, masked: float) -> Host:
    """The argument `name` as a new float64 array on the host, with `masked` in masked cells."""
    try:
        x = x if library_of(x) == "numpy" else owner(x).to_numpy(owner(x).detach(x))
        x = np.ma.asarray(x)
        if x.dtype.kind not in "biuf":
            raise TypeError(f"its dtype is {x.dtype}")
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of real numbers: {error}") from error
    return np.array(x.astype(np.float64).filled(masked), order="C")


def _frozen(x: Host) -> Host:
    x.flags.writeable = False
    return x


def flags(periodic: Any) -> bool | tuple[bool, ...]:
    """Check the argument `periodic`, which is one boolean, or one for each axis."""
    array = np.asarray(periodic)
    if array.dtype != bool or array.ndim > 1:
        raise TypeError(
            f"periodic must be True or False, or one of them per axis, such as (False, True); "
            f"got {periodic!r}"
        )
    return tuple(array.tolist()) if array.ndim else bool(array)


def walls(given: Any) -> Host | None:
    """Check the argument `walls`: booleans that leave some cell open. Masked cells are walls."""
    if given is None:
        return None
    x = _numbers("walls", given, masked=1)
    if not 1 <= x.ndim <= 3 or not ((x == 0) | (x == 1)).all():
        raise ValueError(
            "walls must be an array of the grid's shape that holds True or False; make one by a "
            "comparison, such as height > 0"
        )
    if x.all():
        raise ValueError("walls leaves no open cell; it should be True where mass cannot go")
    return _frozen(x == 1)


def cost(given: Any, closed: Host | None) -> Host | None:
    """Check the argument `cost`: positive, finite numbers. It becomes 1 on the walls `closed`."""
    if given is None:
        return None
    x = _numbers("cost", given, masked=np.nan)
    if not 1 <= x.ndim <= 3 or not x.size:
        raise ValueError(f"cost has shape {x.shape}; give an array of the grid's shape")
    check_shape(closed, None, x.shape, "cost has shape")
    used = x if closed is None else x[~closed]
    if (bad := ~((used > 0) & (used < np.inf))).any():
        raise ValueError(
            f"cost must be positive and finite, but {bad.sum()} cells are not, such as one of "
            f"{used[bad][0]:g}; give them a cost, or make them walls"
        )
    if used.max() > MAX_CONTRAST * used.min():
        raise ValueError(
            f"cost runs from {used.min():g} to {used.max():g}, over {MAX_CONTRAST:g} times as "
            "much; make the dearest cells walls, or clip it"
        )
    return _frozen(x if closed is None else np.where(closed, 1.0, x))


def tracked(given: Any) -> Any:
    """The cost if PyTorch differentiates it, or else None. A cost that JAX traces is refused."""
    torch, jax = (sys.modules.get(name) for name in ("torch", "jax"))
    if jax is not None and isinstance(given, jax.core.Tracer):
        raise TypeError(
            "cost is being traced, but JAX has no gradient in it; make the domain outside the "
            "transformed function, or differentiate under PyTorch"
        )
    if torch is None or not isinstance(given, torch.Tensor):
        return None
    # Nothing public tells a tensor of torch.func, and the compiler can trace only the first test.
    mapped = torch._C._are_functorch_transforms_active()  # noqa: SLF001
    mapped = mapped and torch._C._functorch.is_functorch_wrapped_tensor(given)  # noqa: SLF001
    if mapped or torch.autograd.forward_ad.unpack_dual(given).tangent is not None:
        raise NotImplementedError(
            "cost cannot be followed by torch.func or in forward mode; make the domain outside "
            "the transformed function, and use backward() for its gradient"
        )
    return given if given.requires_grad else None


def check_shape(
    closed: Host | None, costs: Host | None, shape: tuple[int, ...], other: str
) -> None:
    """Refuse walls or a cost that do not have `shape`. The message calls that shape `other`."""
    for name, x in (("walls", closed), ("cost", costs)):
        if x is not None and x.shape != shape:
            raise InputError(
                "{name} has shape {shape}, but {other} {wanted}; give one value for each cell "
                "of the grid, and set `ndim` if the inputs are a batch",
                name=name,
                shape=x.shape,
                other=other,
                wanted=shape,
            )


def _axis(name: str, given: Any) -> Host:
    x = _numbers(name, given, masked=np.nan)
    if x.ndim != 1 or len(x) < 2 or not np.isfinite(x).all():
        raise ValueError(f"{name} must be a list of two or more finite cell centres in degrees")
    return x


def latitudes(given: Any) -> Host:
    """Check the argument `lat`: degrees that rise or fall, from pole to pole at most."""
    x = _axis("lat", given)
    if (largest := np.abs(x).max()) > 90 + POLE_ROUNDING:
        raise ValueError(
            f"lat reaches {largest:g} degrees, beyond a pole; give latitudes from -90 to 90, and "
            "before the longitudes"
        )
    x = x.clip(-90, 90)
    if not ((np.diff(x) > 0).all() or (np.diff(x) < 0).all()):
        raise ValueError("lat must rise or fall throughout; sort the rows by latitude")
    return _frozen(x)


def longitude_step(lon: Host) -> float:
    """The step between longitudes in degrees, which is exactly 360 / n if the circle closes."""
    unwrapped = np.unwrap(lon, period=360)
    step = abs(unwrapped[-1] - unwrapped[0]) / (len(lon) - 1)
    return 360 / len(lon) if abs(step * len(lon) - 360) <= ROUNDED * step else float(step)


def longitudes(given: Any) -> Host:
    """Check the argument `lon`: even steps in degrees, perhaps across a seam, up to one turn."""
    x = _axis("lon", given)
    unwrapped, step = np.unwrap(x, period=360), longitude_step(x)
    even = np.linspace(unwrapped[0], unwrapped[-1], len(x))
    if not step or np.abs(unwrapped - even).max() > ROUNDED * step:
        raise ValueError("lon must rise or fall in even steps; sort or resample the columns")
    if step > 360 / len(x):
        raise ValueError(
            f"lon goes more than once around, from {x[0]:g} to {x[-1]:g}; drop the repeated columns"
        )
    return _frozen(x)
