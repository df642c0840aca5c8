"""A check that a backend's primitives keep their contracts."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Field, Host
from beckmann._base.batches import tree_map
from beckmann._grid.balance import BALANCED, Unbalanced
from beckmann._grid.discretizations import BALLS, STENCILS, make_stencil
from beckmann._grid.domain.sphere import Graticule
from beckmann._grid.domain.stencil import DomainStencil
from beckmann._grid.domain.steps import LocalSteps, Steps
from beckmann._grid.domain.terrain import Terrain
from beckmann._grid.haar import moment_count
from beckmann._grid.stencil import WALL, Stencil, subtract
from beckmann._grid.sweep import PINNING, Sum
from beckmann._grid.transfer import interpolation, restriction
from beckmann.backend._interface import Backend, primitive_for
from beckmann.backend._registry import Place, load

TOLERANCES = {"float32": 2e-4, "float64": 1e-10}
"""Relative to the largest value of a result: a few hundred roundings."""
SHAPES = (9,), (6, 7), (3, 4, 5)
SPACING = 1.0, 2.5, 0.7
PRICED = Unbalanced(limit=3.0)
LARGE = 150, 190
"""Beyond the sizes at which a backend is likely to switch to another code path."""
DEEP = 5
"""Shapes this many times as long have enough coarse graphs for a W-cycle."""
BATCH = 2
GAIN, RESCALE = np.array([2.0, 0.5]), np.array([0.75, 1.25])
WALL_SHARE = 0.15

REFERENCE = Backend(np)


def check_backend(
    backend: Backend | str, *, device: Any = None, primitives: Sequence[str] | None = None
) -> None:
    """Check a backend's primitives against their contracts, on seeded problems.

    They run on every stencil, in one to three dimensions, in each precision that the device has.
    The Poisson solver must invert the operator. The others must agree with the portable versions
    on NumPy in float64, and leave alone the arguments that they may not overwrite. Those marked
    with `takes_domains` also run with periodic axes, with walls and costs, and on the sphere.

    Args:
        backend: An instance, or the name of an installed backend.
        device: One of its devices. By default its default one.
        primitives: The names of the primitives to check. By default all.

    Raises:
        AssertionError: With a line for each case that fails.

    Examples:
        >>> check_backend("numpy", primitives=["poisson"])
    """
    if unknown := set(primitives or ()) - set(_CASES):
        raise ValueError(f"primitives has no {unknown.pop()!r}; choose from {', '.join(_CASES)}")
    backend = load(backend) if isinstance(backend, str) else backend
    place = Place(backend, backend.device(device))
    wide = backend.widest_float(place.device) != backend.xp.float32
    failures = []
    for name, dtype in product(primitives or _CASES, ["float32", "float64"][: 1 + wide]):
        for case, check in _CASES[name](_Trial(place, dtype)):
            try:
                with place.scope():
                    check()
            except Exception as error:
                failures.append(f"{name}, {dtype}, {case}: {type(error).__name__}: {error}")
    if failures:
        raise AssertionError("\n".join([f"the {backend.name} backend fails:", *failures]))


class _Trial:
    """One backend in one precision."""

    def __init__(self, place: Place, dtype: str) -> None:
        self.backend, self.device, self.dtype = place.backend, place.device, dtype
        self.rng = np.random.default_rng(0)

    def random(self, *shape: int) -> Host:
        """Values that both precisions hold exactly."""
        return self.rng.normal(size=(BATCH, *shape)).astype(np.float32).astype(np.float64)

    def field(self, stencil: Stencil) -> Field:
        """Random values, but zero on the closed faces, and one value on a face held twice."""
        gradient = stencil.gradient(np, self.random(*stencil.shape))
        field = tuple(2 * self.random(*x.shape[1:]) * (x != 0) for x in gradient)
        if isinstance(stencil, DomainStencil):
            for x, (_, part) in zip(field, stencil.parts, strict=True):
                for axis, (wraps, op) in enumerate(zip(stencil.periodic, part.ops, strict=True), 1):
                    if wraps and op.on_faces:
                        faces = np.moveaxis(x, axis, 0)
                        faces[-1] = faces[0]
        return field

    def send(self, x: Host) -> Array:
        return self.backend.from_numpy(np.array(x, dtype=self.dtype), self.device)

    def placed(self, stencil: Stencil) -> Stencil:
        """The stencil with its radii on the device."""
        if not isinstance(stencil, DomainStencil) or stencil.radii is None:
            return stencil
        return stencil.with_radii(tuple(map(self.send, stencil.radii)))

    def expect(self, what: str, found: Array, wanted: Host) -> None:
        if found.dtype != getattr(self.backend.xp, self.dtype):
            raise AssertionError(f"{what} has dtype {found.dtype}")
        self.expect_close(what, self.backend.fetch(found), wanted)

    def expect_close(self, what: str, found: Host, wanted: Host) -> None:
        if found.shape != wanted.shape:
            raise AssertionError(f"{what} has shape {found.shape}, not {wanted.shape}")
        error = np.abs(found - wanted).max()
        if not error <= TOLERANCES[self.dtype] * max(np.abs(wanted).max(), 1.0):
            raise AssertionError(f"{what} is off by {error:.3g}")

    def agree(self, name: str, x: Host, *rest: Any) -> None:
        """Compare a primitive that takes one array, then `rest`, with the portable one."""
        own, wanted = self.send(x), getattr(REFERENCE, name)(x, *rest)
        self.expect("the result", getattr(self.backend, name)(own, *rest), wanted)
        self.expect_unchanged([own], [x])

    def expect_unchanged(self, own: Sequence[Array], arrays: Sequence[Host]) -> None:
        for after, before in zip(own, arrays, strict=True):
            self.expect("an argument, after the call,", after, before)


Cases = Iterator[tuple[str, Callable[[], None]]]


def _stencils(primitive: Callable[..., Any]) -> Iterator[tuple[str, Stencil]]:
    """Every kind, metric and number of axes, priced in turn; and domains if it takes them."""
    for count, (kind, metric, shape) in enumerate(product(STENCILS, BALLS, SHAPES)):
        balance = PRICED if count % 2 else BALANCED
        stencil = make_stencil(kind, metric, shape, SPACING[: len(shape)], balance)
        yield f"{kind} {metric} on {shape}, price {stencil.price}", stencil
    if getattr(primitive, "takes_domains", False):
        yield from ((case, stencil) for case, _, stencil in _domains())


def _domains(scale: int = 1) -> Iterator[tuple[str, Terrain, Stencil]]:
    rng, rows = np.random.default_rng(0), np.radians([-90, -50, -20, 5, 40, 75])
    rows = np.interp(np.linspace(0, 5, 6 * scale), np.arange(6), rows)
    sphere = Graticule(latitudes=tuple(rows.tolist()), step=2 * np.pi / 7 / scale, radius=2.0)
    grids: list[tuple[str, tuple[bool, ...], Graticule | None, bool]] = [
        ("cityblock", (True,), None, True),
        ("euclidean", (True, False), None, False),
        ("chebyshev", (True, True), None, True),
        ("euclidean", (False, False), None, True),
        ("euclidean", (False, True), sphere, True),
        ("cityblock", (True, False, True), None, True),
    ]
    for count, (metric, periodic, graticule, rough) in enumerate(grids):
        shape = tuple(n * scale for n in SHAPES[len(periodic) - 1])
        terrain = Terrain(
            metric=metric,
            shape=shape,
            spacing=SPACING[: len(shape)],
            periodic=periodic,
            walls=rng.random(shape) < WALL_SHARE if rough else None,
            cost=rng.uniform(0.5, 2, shape) if rough else None,
            graticule=graticule,
        )
        (stencil,) = terrain.stencils(PRICED if count % 2 else BALANCED, 1)
        case = f"{metric} on {shape}, periodic {periodic}, price {stencil.price}"
        case += ", on a sphere" * bool(graticule) + ", with walls and costs" * rough
        yield case, terrain, stencil.with_radii(terrain.radii(stencil))


def _survey(trial: _Trial) -> Cases:
    def check(shape: tuple[int, ...]) -> None:
        backend, a, b = trial.backend, trial.random(*shape), trial.random(*shape)
        wide = backend.widest_float(trial.device)
        found = backend.fetch(backend.survey(trial.send(a), trial.send(b), wide))
        trial.expect_close("the result", found, REFERENCE.survey(a, b, np.float64))
        a.flat[-1] = np.nan
        mass = backend.fetch(backend.survey(trial.send(a), trial.send(b), wide))[:, 2]
        if np.isnan(mass).tolist() != [False, True]:
            raise AssertionError("a NaN must reach the sum of its own item alone")

    return ((f"on {shape}", partial(check, shape)) for shape in (*SHAPES, LARGE))


def _difference(trial: _Trial) -> Cases:
    def check(shape: tuple[int, ...]) -> None:
        backend, inputs = trial.backend, (trial.random(*shape), trial.random(*shape))
        factors = np.array([[1.0, 4.0], [0.125, 0.0]])
        wide = backend.widest_float(trial.device)
        own = [backend.xp.astype(trial.send(x), wide) for x in factors]
        found = backend.difference(*map(trial.send, inputs), *own)
        for x, wanted in zip(found, REFERENCE.difference(*inputs, *factors), strict=True):
            trial.expect_close("the result", backend.fetch(x), wanted)

    return ((f"on {shape}", partial(check, shape)) for shape in (*SHAPES, LARGE))


def _halve(trial: _Trial) -> Cases:
    def check(shape: tuple[int, ...], count: int) -> None:
        backend, arrays = trial.backend, [trial.random(*shape) for _ in range(count)]
        own, wanted = tuple(map(trial.send, arrays)), REFERENCE.halve(tuple(arrays), np.float64)
        for dtype in own[0].dtype, backend.widest_float(trial.device):
            for found, x in zip(backend.halve(own, dtype), wanted, strict=True):
                if found.dtype != dtype:
                    raise AssertionError(f"the result has dtype {found.dtype}, not {dtype}")
                trial.expect_close("the result", backend.fetch(found), x)
        trial.expect_unchanged(own, arrays)

    for shape, count in product(((2, 2), (6, 38)), (1, moment_count(2))):
        yield f"{count} arrays on {shape}", partial(check, shape, count)


def _poisson(trial: _Trial) -> Cases:
    def check(stencil: Stencil) -> None:
        gradient = stencil.gradient(np, trial.random(*stencil.shape))
        rhs = trial.send(stencil.adjoint(np, gradient))
        found = trial.backend.poisson(trial.placed(stencil), rhs)(rhs)
        for pair in zip(stencil.gradient(trial.backend.xp, found), gradient, strict=True):
            trial.expect("the solution's gradient", *pair)

    for case, stencil in _stencils(trial.backend.poisson):
        yield case, partial(check, stencil)
    for shape in (2, 2), (30, 131):  # The least, and a width that is prime.
        stencil = make_stencil("centered", "euclidean", shape, SPACING[:2])
        yield f"on {shape}", partial(check, stencil)


def _coarser_gap(stencil: Stencil, z: Field, potential: Host) -> Host:
    """The second form of `Sum.GAP`."""
    slope, found = stencil.project(np, z), []
    gap, u = subtract(stencil.gradient(np, potential), slope), subtract(z, slope)
    blocks = zip(stencil.split(gap), stencil.split(u), stencil.balls(), strict=True)
    for (block, gaps), (_, fluxes), radius in blocks:
        reach = 1.0 if radius is None else np.where(radius < WALL / 2, radius, 1.0)
        length, flow = np.abs(gaps).sum(axis=0) * reach, np.abs(fluxes).sum(axis=0) / reach
        found.append(stencil.total(np, block, block.gap_share * length / (1 + PINNING * flow)))
    return np.sum(found, axis=0)


def _expect_swept(
    trial: _Trial, found: Sequence[Any], wanted: Sequence[Any], coarser_gap: Host
) -> None:
    """Compare z, rhs and the sums, with whichever form of the gap is nearer."""
    for pair in zip(found[0], wanted[0], strict=True):
        trial.expect("z", *pair)
    trial.expect("rhs", found[-2], wanted[-2])
    sums, right = trial.backend.fetch(found[-1]), wanted[-1].copy()
    forms = coarser_gap, right[:, Sum.GAP]
    right[:, Sum.GAP] = min(forms, key=lambda x: np.abs(sums[:, Sum.GAP] - x).max())
    for pair in zip(sums.T, right.T, strict=True):
        trial.expect_close("a sum", *pair)


def _sweep(trial: _Trial) -> Cases:
    def check(stencil: Stencil, linearized: bool) -> None:
        z, shape, rest = trial.field(stencil), stencil.shape, (1.7, linearized, True)
        arrays = trial.random(*shape), trial.random(*shape), GAIN
        own = [trial.send(x) for x in arrays]
        sweep = trial.backend.sweep(trial.placed(stencil), own[0])
        for factor, sent in (RESCALE, trial.send(RESCALE)), (None, None):
            found = sweep(tuple(map(trial.send, z)), *own, sent, *rest)
            wanted = REFERENCE.sweep(stencil, None)(z, *arrays, factor, *rest)
            _expect_swept(trial, found, wanted, _coarser_gap(stencil, z, arrays[0]))
        trial.expect_unchanged(own, arrays)

    for count, (case, stencil) in enumerate(_stencils(trial.backend.sweep)):
        linearized = (count // 2 + (trial.dtype == "float32")) % 2 == 1
        yield case, partial(check, stencil, linearized)


def _stretch(trial: _Trial) -> Cases:
    def check(stencil: Stencil) -> None:
        backend, z = trial.backend, trial.field(stencil)
        # Both are in the operator's range, and the potential's constant is then of no account.
        rhs, density = (
            stencil.adjoint(np, stencil.gradient(np, trial.random(*stencil.shape))) for _ in "ab"
        )
        own, run = [trial.send(density), trial.send(GAIN)], REFERENCE.stretch(stencil, rhs)
        stretch = primitive_for(backend, "stretch", stencil)(trial.placed(stencil), own[0])
        for factor, relaxations in (RESCALE, (1.0, 1.7, 1.5)), (None, (1.7,)):
            sent = None if factor is None else trial.send(factor)
            found = stretch(tuple(map(trial.send, z)), trial.send(rhs), *own, sent, relaxations)
            wanted, early = run(z, rhs.copy(), density, GAIN, factor, relaxations), relaxations[:-1]
            last = run(z, rhs.copy(), density, GAIN, factor, early)[0] if early else z
            _expect_swept(trial, found, wanted, _coarser_gap(stencil, last, wanted[1]))
            slopes = (stencil.gradient(np, x) for x in (backend.fetch(found[1]), wanted[1]))
            for pair in zip(*slopes, strict=True):
                trial.expect_close("the potential's gradient", *pair)
        trial.expect_unchanged(own, (density, GAIN))

    return ((case, partial(check, stencil)) for case, stencil in _stencils(trial.backend.stretch))


def _weighted(trial: _Trial, scale: int = 1) -> Iterator[tuple[str, Terrain, Stencil, Steps]]:
    """Each domain with walls and costs, and steps that suit a random flux."""
    for case, terrain, stencil in _domains(scale):
        if not terrain.is_uniform:
            flux = stencil.without_walls(np, trial.field(stencil))
            local = LocalSteps(terrain, stencil, Place(REFERENCE, "cpu"), flux[0])
            yield case, terrain, stencil, local.fitted(flux)


def _weighted_sweep(trial: _Trial) -> Cases:
    def check(stencil: Stencil, steps: Field) -> None:
        z, rest = trial.field(stencil), (None, 1.7, True, True)
        arrays = trial.random(*stencil.shape), trial.random(*stencil.shape), GAIN, *steps
        own = [trial.send(x) for x in arrays]
        sweep = trial.backend.weighted_sweep(trial.placed(stencil), tuple(own[3:]))
        found = sweep(tuple(map(trial.send, z)), *own[:3], *rest)
        wanted = REFERENCE.weighted_sweep(stencil, steps)(z, *arrays[:3], *rest)
        _expect_swept(trial, found, wanted, wanted[-1][:, Sum.GAP])
        trial.expect_unchanged(own, arrays)

    for case, _, stencil, steps in _weighted(trial):
        yield case, partial(check, stencil, steps.blocks)


def _multigrid(trial: _Trial) -> Cases:
    def check(terrain: Terrain, stencil: Stencil, steps: Steps) -> None:
        flux = stencil.without_walls(np, trial.field(stencil))
        rhs, graphs, cycles = stencil.adjoint(np, flux), terrain.aggregates, np.array([1, 3])
        own, laplacian = trial.send(rhs), tree_map(trial.send, steps.laplacian)
        found = trial.backend.multigrid(graphs, own)(laplacian, own, cycles)
        wanted = REFERENCE.multigrid(graphs, rhs)(steps.laplacian, rhs, cycles)
        trial.expect("the result", found, wanted)
        trial.expect_unchanged([own], [rhs])

    for case, terrain, stencil, steps in _weighted(trial, scale=DEEP):
        yield case, partial(check, terrain, stencil, steps)


def _resample(trial: _Trial) -> Cases:
    grids = ((9,), (5,)), ((7, 6), (4, 6)), ((5, 4, 6), (3, 2, 3))
    for (fine, coarse), nodes in product(grids, (False, True)):
        down = restriction(fine, coarse, nodes)
        yield f"{fine} to {coarse}", partial(trial.agree, "resample", trial.random(*fine), down)
        kind = "forward" if nodes else "centered"
        for _, part in make_stencil(kind, "euclidean", coarse, SPACING[: len(coarse)]).parts:
            x, up = trial.random(*part.shape(coarse)), interpolation(fine, coarse, nodes, part.ops)
            yield f"{coarse} to {fine}", partial(trial.agree, "resample", x, up)


def _envelope(trial: _Trial) -> Cases:
    graphs: dict[tuple[int, ...], list[tuple[int, ...]]] = {
        (9,): [(1,)],
        (6, 9): [(1, 0), (0, 1), (1, 1), (1, -1)],
        (3, 4, 5): [(1, 0, 0), (0, 1, 0), (0, 0, 1)],
    }
    for shape, offsets in graphs.items():
        moves = [(offset, 0.5) for offset in offsets]
        yield f"on {shape}", partial(trial.agree, "envelope", 4 * trial.random(*shape), moves)


_CASES: dict[str, Callable[[_Trial], Cases]] = {
    "survey": _survey,
    "difference": _difference,
    "halve": _halve,
    "poisson": _poisson,
    "sweep": _sweep,
    "stretch": _stretch,
    "weighted_sweep": _weighted_sweep,
    "multigrid": _multigrid,
    "resample": _resample,
    "envelope": _envelope,
}
