"""A check that a backend's primitives keep their contracts."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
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
from beckmann.backend._interface import Backend
from beckmann.backend._registry import Place, load

TOLERANCES = {"float32": 2e-4, "float64": 1e-10}
"""The error that is allowed, relative to the largest value of a result: a few hundred roundings."""
SHAPES = (9,), (6, 7), (3, 4, 5)
SPACING = 1.0, 2.5, 0.7
PRICED = Unbalanced(limit=3.0)
LARGE = 150, 190
"""A shape beyond the sizes at which a backend is likely to switch to another code path."""
MULTIGRID_SCALE = 5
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
    if unknown := set(primitives or ()) - set(_CHECKS):
        raise ValueError(f"primitives has no {unknown.pop()!r}; choose from {', '.join(_CHECKS)}")
    backend = load(backend) if isinstance(backend, str) else backend
    place, failures = Place(backend, backend.device(device)), list[str]()
    has_float64 = backend.widest_float(place.device) != backend.xp.float32
    for name, dtype in product(primitives or _CHECKS, list(TOLERANCES)[: 1 + has_float64]):
        trial = _Trial(place, dtype)
        _CHECKS[name](trial, getattr(backend, name))
        failures += [f"{name}, {dtype}, {failure}" for failure in trial.failures]
    if failures:
        raise AssertionError("\n".join([f"the {backend.name} backend fails:", *failures]))


class _Trial:
    """The inputs and the comparisons for checking one backend in one precision."""

    def __init__(self, place: Place, dtype: str) -> None:
        self.place, self.backend, self.precision = place, place.backend, dtype
        self.dtype = getattr(self.backend.xp, dtype)
        self.widest = self.backend.widest_float(place.device)
        self.rng, self.failures = np.random.default_rng(0), list[str]()

    @contextmanager
    def case(self, name: str) -> Iterator[None]:
        """Run one case on the device, and record its exception, if any, as a failure."""
        self.lent: list[tuple[Array, Host]] = []
        try:
            with self.place.scope():
                yield
                for after, before in self.lent:
                    self.expect("an argument, after the call,", after, before)
        except Exception as error:
            self.failures.append(f"{name}: {type(error).__name__}: {error}")

    def random(self, *shape: int) -> Host:
        """Normal values of the shape (batch, *shape), which both precisions hold exactly."""
        return self.rng.normal(size=(BATCH, *shape)).astype(np.float32).astype(np.float64)

    def gradient(self, stencil: Stencil) -> Field:
        """K of a random potential."""
        return stencil.gradient(np, self.random(*stencil.shape))

    def field(self, stencil: Stencil) -> Field:
        """A random state, inside the balls at some points and outside at others.

        Each component is that of another gradient. So it is zero on the closed faces, and has one
        value on a periodic axis's first face and last.
        """
        parts = enumerate(stencil.parts)
        return tuple(2 * part.length * self.gradient(stencil)[k] for k, (_, part) in parts)

    def send(self, arrays: Any) -> Any:
        """Copy an array, or a tuple of them, to the device, where it may be overwritten."""
        return tree_map(
            lambda x: self.backend.from_numpy(x.astype(self.precision), self.place.device), arrays
        )

    def lend(self, *arrays: Host) -> Field:
        """Copy arrays to the device, and check at the end of the case that they are unchanged."""
        copies = self.send(arrays)
        self.lent += zip(copies, arrays, strict=True)
        return copies

    def placed(self, stencil: Stencil) -> Stencil:
        """The stencil with its radii, if any, on the device."""
        if isinstance(stencil, DomainStencil):
            return stencil.with_radii(self.send(stencil.radii))
        return stencil

    def expect(self, what: str, result: Any, wanted: Any, dtype: Any = None) -> None:
        """Compare an array on the device, or a tuple of them, in dtype, shape and values."""
        if isinstance(wanted, tuple):
            for pair in zip(result, wanted, strict=True):
                self.expect(what, *pair, dtype=dtype)
        elif result.dtype != (self.dtype if dtype is None else dtype):
            raise AssertionError(f"{what} has dtype {result.dtype}")
        else:
            self.expect_close(what, self.backend.fetch(result), wanted)

    def expect_close(self, what: str, result: Host, wanted: Host) -> None:
        """Compare an array on the host in shape and values."""
        if result.shape != wanted.shape:
            raise AssertionError(f"{what} has shape {result.shape}, not {wanted.shape}")
        error = np.abs(result - wanted).max()
        if not error <= TOLERANCES[self.precision] * max(np.abs(wanted).max(), 1.0):
            raise AssertionError(f"{what} is off by {error:.3g}")


Primitive = Callable[..., Any]


def _stencils(primitive: Primitive) -> Iterator[tuple[str, Stencil]]:
    """The named stencils to try a primitive on, of which every other one has a price.

    They cover every kind, metric and number of axes, and the domains if the primitive takes them.
    """
    for count, (kind, metric, shape) in enumerate(product(STENCILS, BALLS, SHAPES)):
        balance = PRICED if count % 2 else BALANCED
        stencil = make_stencil(kind, metric, shape, SPACING[: len(shape)], balance)
        yield f"{kind} {metric} on {shape}, price {stencil.price}", stencil
    if getattr(primitive, "takes_domains", False):
        yield from ((case, stencil) for case, _, stencil in _domains())


def _domains(scale: int = 1) -> Iterator[tuple[str, Terrain, Stencil]]:
    """Named domains with their stencils, on grids `scale` times as long as `SHAPES`."""
    rng, rows = np.random.default_rng(0), np.radians([-90, -50, -20, 5, 40, 75])
    rows = np.interp(np.linspace(0, 5, 6 * scale), np.arange(6), rows)
    sphere = Graticule(latitudes=tuple(rows.tolist()), step=2 * np.pi / 7 / scale, radius=2.0)
    grids = [  # The metric, the periodic axes, the sphere, and whether there are walls and costs.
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


def _survey(trial: _Trial, survey: Primitive) -> None:
    for shape in *SHAPES, LARGE:
        with trial.case(f"on {shape}"):
            fetch, inputs = trial.backend.fetch, (trial.random(*shape), trial.random(*shape))
            result = fetch(survey(*trial.send(inputs), trial.widest))
            trial.expect_close("the result", result, REFERENCE.survey(*inputs, np.float64))
            inputs[0].flat[-1] = np.nan
            mass = fetch(survey(*trial.send(inputs), trial.widest))[:, 2]
            if np.isnan(mass).tolist() != [False, True]:
                raise AssertionError("a NaN must reach the sum of its own item alone")


def _difference(trial: _Trial, difference: Primitive) -> None:
    factors = np.array([[1.0, 4.0], [0.125, 0.0]])
    for shape in *SHAPES, LARGE:
        with trial.case(f"on {shape}"):
            inputs = trial.random(*shape), trial.random(*shape)
            widened = (trial.backend.xp.astype(trial.send(x), trial.widest) for x in factors)
            results = map(trial.backend.fetch, difference(*trial.send(inputs), *widened))
            for pair in zip(results, REFERENCE.difference(*inputs, *factors), strict=True):
                trial.expect_close("the result", *pair)


def _halve(trial: _Trial, halve: Primitive) -> None:
    for shape, count in product(((2, 2), (6, 38)), (1, moment_count(2))):
        with trial.case(f"{count} arrays on {shape}"):
            moments = tuple(trial.random(*shape) for _ in range(count))
            wanted = REFERENCE.halve(moments, np.float64)
            for dtype in trial.dtype, trial.widest:
                trial.expect("the result", halve(trial.lend(*moments), dtype), wanted, dtype=dtype)


def _poisson(trial: _Trial, poisson: Primitive) -> None:
    extremes = (  # The smallest grid, and a width that is prime.
        (f"on {shape}", make_stencil("centered", "euclidean", shape, SPACING[:2]))
        for shape in ((2, 2), (30, 131))
    )
    for case, stencil in *_stencils(poisson), *extremes:
        with trial.case(case):
            gradient = trial.gradient(stencil)
            rhs = trial.send(stencil.adjoint(np, gradient))
            result = stencil.gradient(trial.backend.xp, poisson(trial.placed(stencil), rhs)(rhs))
            trial.expect("the solution's gradient", result, gradient)


def _coarser_gap(stencil: Stencil, z: Field, potential: Host) -> Host:
    """The second form that `Sum.GAP` may take, with shape (batch,)."""
    slope, totals = stencil.project(np, z), []
    gap, u = subtract(stencil.gradient(np, potential), slope), subtract(z, slope)
    blocks = zip(stencil.split(gap), stencil.split(u), stencil.balls(), strict=True)
    for (block, gaps), (_, fluxes), radius in blocks:
        reach = 1.0 if radius is None else np.where(radius < WALL / 2, radius, 1.0)
        length, flow = np.abs(gaps).sum(axis=0) * reach, np.abs(fluxes).sum(axis=0) / reach
        totals.append(stencil.total(np, block, block.gap_share * length / (1 + PINNING * flow)))
    return np.sum(totals, axis=0)


def _expect_swept(trial: _Trial, result: Any, wanted: Any, *other_gaps: Host) -> None:
    """Compare z, rhs and the sums. `Sum.GAP` may also be near one of the `other_gaps`."""
    trial.expect("z", result[0], wanted[0])
    trial.expect("rhs", result[-2], wanted[-2])
    sums, right = trial.backend.fetch(result[-1]).T, list(wanted[-1].T)
    forms = right[Sum.GAP], *other_gaps
    right[Sum.GAP] = min(forms, key=lambda gap: np.abs(sums[Sum.GAP] - gap).max())
    for pair in zip(sums, right, strict=True):
        trial.expect_close("a sum", *pair)


def _sweep(trial: _Trial, sweep_for: Primitive) -> None:
    for count, (case, stencil) in enumerate(_stencils(sweep_for)):
        with trial.case(case):
            linearized = (count // 2 + (trial.precision == "float32")) % 2 == 1
            z, flags = trial.field(stencil), (1.7, linearized, True)
            arrays = trial.random(*stencil.shape), trial.random(*stencil.shape), GAIN
            lent = trial.lend(*arrays)
            sweep = sweep_for(trial.placed(stencil), lent[0])
            for rescale in RESCALE, None:
                result = sweep(trial.send(z), *lent, trial.send(rescale), *flags)
                wanted = REFERENCE.sweep(stencil, None)(z, *arrays, rescale, *flags)
                _expect_swept(trial, result, wanted, _coarser_gap(stencil, z, arrays[0]))


def _stretch(trial: _Trial, stretch_for: Primitive) -> None:
    for case, stencil in _stencils(stretch_for):
        with trial.case(case):
            # Both lie in the operator's range, so the potential's constant does not matter.
            rhs, density = (stencil.adjoint(np, trial.gradient(stencil)) for _ in range(2))
            z, lent = trial.field(stencil), trial.lend(density, GAIN)
            stretch = stretch_for(trial.placed(stencil), lent[0])
            portable = REFERENCE.stretch(stencil, rhs)
            for rescale, relaxations in (RESCALE, (1.0, 1.7, 1.5)), (None, (1.7,)):
                result = stretch(*trial.send((z, rhs)), *lent, trial.send(rescale), relaxations)
                rest, earlier = (density, GAIN, rescale), relaxations[:-1]
                wanted = portable(z, rhs.copy(), *rest, relaxations)
                measured = portable(z, rhs.copy(), *rest, earlier)[0] if earlier else z
                _expect_swept(trial, result, wanted, _coarser_gap(stencil, measured, wanted[1]))
                potentials = trial.backend.fetch(result[1]), wanted[1]
                for pair in zip(*(stencil.gradient(np, x) for x in potentials), strict=True):
                    trial.expect_close("the potential's gradient", *pair)


def _weighted(trial: _Trial, scale: int = 1) -> Iterator[tuple[str, Terrain, Stencil, Steps]]:
    """Each named domain that has walls and costs, with its stencil and steps for a random flux."""
    for case, terrain, stencil in _domains(scale):
        if not terrain.is_uniform:
            flux = stencil.without_walls(np, trial.field(stencil))
            local = LocalSteps(terrain, stencil, Place(REFERENCE, "cpu"), flux[0])
            yield case, terrain, stencil, local.fitted(flux)


def _weighted_sweep(trial: _Trial, sweep_for: Primitive) -> None:
    for case, _, stencil, steps in _weighted(trial):
        with trial.case(case):
            z, rest = trial.field(stencil), (None, 1.7, True, True)
            arrays = trial.random(*stencil.shape), trial.random(*stencil.shape), GAIN
            sweep = sweep_for(trial.placed(stencil), trial.lend(*steps.blocks))
            wanted = REFERENCE.weighted_sweep(stencil, steps.blocks)(z, *arrays, *rest)
            _expect_swept(trial, sweep(trial.send(z), *trial.lend(*arrays), *rest), wanted)


def _multigrid(trial: _Trial, multigrid: Primitive) -> None:
    for case, terrain, stencil, steps in _weighted(trial, scale=MULTIGRID_SCALE):
        with trial.case(case):
            rhs = stencil.adjoint(np, stencil.without_walls(np, trial.field(stencil)))
            (lent,), graphs, cycles = trial.lend(rhs), terrain.aggregates, np.array([1, 3])
            result = multigrid(graphs, lent)(trial.send(steps.laplacian), lent, cycles)
            wanted = REFERENCE.multigrid(graphs, rhs)(steps.laplacian, rhs, cycles)
            trial.expect("the result", result, wanted)


def _resample(trial: _Trial, resample: Primitive) -> None:
    grids = ((9,), (5,)), ((7, 6), (4, 6)), ((5, 4, 6), (3, 2, 3))
    for (fine, coarse), kind in product(grids, STENCILS):
        nodes, stencil = (
            kind == "forward",
            make_stencil(kind, "euclidean", coarse, SPACING[: len(fine)]),
        )
        upwards = (
            (part.shape(coarse), interpolation(fine, coarse, nodes, part.ops))
            for _, part in stencil.parts
        )
        for shape, taps in (fine, restriction(fine, coarse, nodes)), *upwards:
            with trial.case(f"{shape} between {fine} and {coarse}"):
                x = trial.random(*shape)
                trial.expect(
                    "the result", resample(*trial.lend(x), taps), REFERENCE.resample(x, taps)
                )


def _envelope(trial: _Trial, envelope: Primitive) -> None:
    graphs: dict[tuple[int, ...], Any] = {
        (9,): [(1,)],
        (6, 9): [(1, 0), (0, 1), (1, 1), (1, -1)],
        (3, 4, 5): [(1, 0, 0), (0, 1, 0), (0, 0, 1)],
    }
    for shape, offsets in graphs.items():
        with trial.case(f"on {shape}"):
            x, moves = 4 * trial.random(*shape), [(offset, 0.5) for offset in offsets]
            trial.expect(
                "the result", envelope(*trial.lend(x), moves), REFERENCE.envelope(x, moves)
            )


_CHECKS: dict[str, Callable[[_Trial, Primitive], None]] = {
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
"""For each primitive, the function that runs its cases on a backend's version of it."""
