"""Derive the constants behind `tol` from a fitting set, and check them on a held-out one.

python benchmarks/fit_constants.py fit [PART ...] [--cache FOLDER]
python benchmarks/fit_constants.py check [PART ...] [--share FRACTION]

`fit` prints each derived constant beside the one in `src/beckmann/_base/fitted.py`, and fails if
they differ by over a tenth, which rounding does not explain. `check` solves held-out problems
through the public functions, prints their errors as shares of `tol`, and fails on a miss, which is
an error above `tol`. A cache keeps references and records: empty it after changing a solver.

Two estimates are sums of terms with weights. For those, the terms and the true error are recorded
once, and a linear programme finds the least weights that cover every error. The other constants are
raised step by step until the fitting set shows no miss. Both get a margin.
"""

import argparse
import math
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from scipy.optimize import linprog

import accuracy_problems as problems
import beckmann
from accuracy_problems import Groups, Problem
from beckmann._accuracy import estimates
from beckmann._base import fitted
from beckmann._engine import attempts
from beckmann._solvers.iterative import douglas_rachford
from beckmann.backend import Sum
from beckmann_backends.numba import NumbaBackend
from common import table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import conic

FITTING_SERIES, HELD_OUT_SERIES = 0, 1
MARGIN = 1.3
"""Each derived constant is this many times the least that covers the fitting set."""
CACHE: list[Path] = []
"""The folder that keeps references and records between runs, if one was named."""


def cached(name: str, work: Callable[[], Any]) -> Any:
    """Return the result of `work`, from the cache if it is there."""
    if not CACHE:
        return work()
    path = CACHE[0] / f"{''.join(filter(str.isalnum, name))}.pickle"
    if not path.exists():
        path.write_bytes(pickle.dumps(work()))
    return pickle.loads(path.read_bytes())


def with_constants(**values: object) -> Any:
    """Return a context in which the table has other values."""
    return mock.patch.multiple(fitted, **values)


def keywords(problem: Problem, **changes: object) -> dict[str, Any]:
    """Return the keywords that solve a problem iteratively, on one thread."""
    return {"method": "prox-pdhg", "tol": problem.tol, "threads": 1} | problem.options | changes


class Reference(NamedTuple):
    """What a distance is held to."""

    distance: float
    uncertainty: float
    """Its own estimated error, relative to it."""


def reference(problem: Problem, *, tighter: float = 30, max_iter: int = 3000) -> Reference:
    """Return the known distance, or else that of a tighter solve."""
    if problem.right is not None:
        return Reference(problem.right, 0.0)
    options = keywords(problem, method="prox-pdhg", tol=problem.tol / tighter, max_iter=max_iter)
    solution = beckmann.solve(problem.a, problem.b, **options)
    residual = solution.levels[-1].residual if solution.levels else 0.0
    return Reference(float(solution.distance), residual)


# The solver's error on one level

SOLVER_WEIGHTS = "SLACK_WEIGHT", "SEPARABLE_WEIGHT", "THIN_WEIGHT", "LINE_WEIGHT"


class Checks(NamedTuple):
    """The convergence checks of one solve on its finest level."""

    terms: np.ndarray
    """The estimate with each weight alone at one, of shape (checks, weights)."""
    unweighted: np.ndarray
    """The estimate with all weights at zero, of shape (checks,)."""
    errors: np.ndarray
    """The true relative errors, of shape (checks,)."""
    tol: float
    cells: int


def record_checks(problem: Problem, right: Reference) -> Iterator[Checks]:
    """Solve a problem, and go on beyond where any sensible weights would stop.

    Fixed weights stop the coarse levels, so that the record does not depend on the table.
    """
    seen, zeros = [], dict.fromkeys(SOLVER_WEIGHTS, 0.0)

    def spy(stencil: Any, sums: np.ndarray, step: np.ndarray) -> Any:
        estimate = estimates.estimate(stencil, sums, step)
        if stencil.cells < problem.a.size:
            return estimate
        seen.append((stencil, sums.astype(float), step))
        stricter = sums * np.where(np.arange(len(Sum)) == Sum.SLACK, 8, 1)
        return estimate._replace(error=estimates.estimate(stencil, stricter, step).error)

    with (
        with_constants(**zeros | {"SLACK_WEIGHT": 0.5, "SEPARABLE_WEIGHT": 0.5}),
        mock.patch.object(douglas_rachford, "estimate", spy),
        mock.patch.object(attempts, "BRIGHT_SHARE", math.inf),
        mock.patch.object(NumbaBackend, "_level", return_value=None),
    ):
        solution = beckmann.solve(problem.a, problem.b, **keywords(problem, max_iter=1000))
    if not seen:
        return
    (stencil, *_), sums, steps = zip(*seen, strict=True)

    def replay(**weights: float) -> Any:
        with with_constants(**zeros | weights):
            return estimates.estimate(stencil, np.concatenate(sums), np.concatenate(steps))

    others = {"GAP_MARGIN": 0.0, "CROSS_MARGIN": 0.0, "CLIPPING_MARGIN": 0.0}
    values = replay().value * (solution.distance / replay().value[-1])
    yield Checks(
        terms=np.transpose([replay(**others, **{name: 1.0}).error for name in SOLVER_WEIGHTS]),
        unweighted=replay().error,
        errors=np.abs(values / right.distance - 1) - right.uncertainty,
        tol=problem.tol,
        cells=stencil.cells,
    )


# The error of ending on a coarse level

ENDING_TOLERANCES = 2e-2, 2e-3
CHECKED_TOLERANCES = 3e-2, 1e-2, 3e-3, 1e-3
coarse_reference = partial(reference, tighter=10, max_iter=200)


class Ending(NamedTuple):
    """A coarse level's prediction of the finest level's value. All errors are relative."""

    terms: dict[str, float]
    solver_error: float
    """The solver's estimate of its own error on that level."""
    error: float
    """The true error of the prediction."""
    tol: float


class _ReachedFinestGridError(Exception):
    """No coarse level ended the pair."""


def _stop_at(shape: tuple[int, ...], progress: beckmann.Progress) -> None:
    if progress.shape == shape:
        raise _ReachedFinestGridError


def record_endings(problem: Problem, right: Reference) -> Iterator[Ending]:
    """Force `distance` to end on each coarse level in turn, at each tolerance."""
    judged, checks, terms_of = [], [], estimates.coarsening_terms

    def spy(stage: Any, *args: Any, **rest: Any) -> Any:
        correction, terms = terms_of(stage, *args, **rest)
        judged.append((stage, {name: float(term[0]) for name, term in terms.items()}))
        return correction, terms

    def watch(progress: beckmann.Progress) -> None:
        _stop_at(problem.a.shape, progress)
        checks.append(progress)

    zeros = dict.fromkeys(fitted.COARSENING_WEIGHTS, 0.0)
    for tol in ENDING_TOLERANCES:
        side, is_base = fitted.TRUSTED_SIDE, False
        with (
            suppress(_ReachedFinestGridError),
            mock.patch.object(estimates, "coarsening_terms", spy),
        ):
            while not is_base:
                judged.clear()
                with with_constants(COARSENING_WEIGHTS=zeros, TRUSTED_SIDE=side):
                    options = keywords(problem, tol=tol, callback=watch)
                    distance = beckmann.distance(problem.a, problem.b, **options)
                if not judged:
                    break
                stage, terms = judged[-1]
                error = abs(distance / right.distance - 1) - right.uncertainty
                yield Ending(terms, checks[-1].residual, float(error), tol)
                side, is_base = min(stage.stencil.shape) + 1, stage.depth == 0


# Errors through the public functions


def solver_error(problem: Problem) -> float:
    """Return the error of `solve` as a share of `tol`, or NaN if it warned or the inputs agree."""
    solution = beckmann.solve(problem.a, problem.b, **keywords(problem))
    if not solution.converged or (right := reference(problem).distance) < 1e-9:
        return math.nan
    return abs(float(solution.distance) / right - 1) / problem.tol


def photograph_error(problem: Problem) -> float:
    """Return the larger of the errors of `solve` and `distance`, as a share of `tol`."""
    right = reference(problem, tighter=10).distance
    error = abs(beckmann.distance(problem.a, problem.b, **keywords(problem)) / right - 1)
    return max(solver_error(problem._replace(right=right)), error / problem.tol)


def ending_error(problem: Problem) -> float:
    """Return the largest error of `distance` at the tolerances at which a coarse level ends it."""
    distances = {}
    with suppress(_ReachedFinestGridError):
        for tol in CHECKED_TOLERANCES:
            options = keywords(problem, tol=tol, callback=partial(_stop_at, problem.a.shape))
            distances[tol] = beckmann.distance(problem.a, problem.b, **options)
    if not any(distances.values()):
        return math.nan
    right = reference(problem._replace(tol=min(distances)), tighter=10, max_iter=600).distance
    return max(abs(distance / right - 1) / tol for tol, distance in distances.items())


def least_sum(problem: Problem) -> Reference:
    """Return a barycenter's optimal sum of distances, by the conic solver Clarabel."""
    if problem.right is not None:
        return Reference(problem.right, 0.0)
    with suppress(AssertionError):  # Clarabel loses the digits of close images.
        return Reference(conic.least_sum(problem.a, problem.b, **problem.options), 0.0)
    return Reference(0.0, 0.0)


def barycenter_error(problem: Problem) -> float:
    """Return the excess of a barycenter's sum of distances, as a share of `tol`."""
    images, weights, options, _, tol = problem
    with suppress(AssertionError):
        if (right := least_sum(problem).distance) > 1e-6:
            centre = beckmann.barycenter(images, weights, tol=tol, threads=1, **options)
            distances = [conic.optimum(image, centre, **options) for image in images]
            return (weights @ distances / right - 1) / tol
    return math.nan


# Deriving the table


class Part(NamedTuple):
    """A set of problems, how their errors are measured, and which constants they decide."""

    groups: Callable[[int], Groups]
    hard: Sequence[Callable[[], Problem]] = ()
    """These join the fitting set."""
    derive: Callable[["Part"], dict[str, Any]] | None = None
    reference: Callable[[Problem], Reference] = reference
    error: Callable[[Problem], float] = solver_error


def fitting_set(part: Part) -> Iterator[tuple[str, list, list[Reference]]]:
    """Yield the name, the problems and the references of each group of the fitting set."""
    hard = {f"Hard {part.groups.__name__.replace('_', ' ')}": part.hard} if part.hard else {}
    for name, group in (hard | part.groups(FITTING_SERIES)).items():
        pairs = cached(f"references {FITTING_SERIES} {name}", partial(_references, part, group))
        yield name, group, [Reference(*pair) for pair in pairs]


def _references(part: Part, group: list) -> list[tuple]:
    return [tuple(part.reference(make())) for make in group]


def recorded(part: Part, record: Callable[[Problem, Reference], Iterator]) -> Iterator[Any]:
    """Yield what `record` gives for each problem of the fitting set whose images differ."""

    def records(group: list, rights: list[Reference]) -> list[tuple]:
        pairs = zip(group, rights, strict=True)
        return [x for make, right in pairs if right.distance > 1e-9 for x in record(make(), right)]

    for name, *both in fitting_set(part):
        yield from cached(f"records {name}", partial(records, *both))


def rounded_up(number: float) -> float:
    """Round a number up to two significant digits."""
    if number <= 0:
        return 0.0
    digits = 1 - math.floor(math.log10(number))
    return round(math.ceil(number * 10**digits - 1e-9) / 10**digits, digits)


def least_weights(terms: np.ndarray, errors: np.ndarray, *, prices: np.ndarray) -> np.ndarray:
    """Minimise prices @ weights over weights of at least zero with terms @ weights >= errors."""
    return linprog(prices, A_ub=-terms / errors[:, None], b_ub=-np.ones(len(errors))).x


def solver_weights(part: Part) -> dict[str, float]:
    """Cover the error at each check where it is near `tol` and the duality gap does not cover it.

    Each problem counts by its cells, so that the weights are least where iterations are dearest.
    """
    records = list(recorded(part, record_checks))
    terms, errors = [], []
    for checks in records:
        to_cover = np.minimum(checks.errors, 3 * checks.tol)
        matters = to_cover > np.maximum(0.3 * checks.tol, checks.unweighted)
        terms.append(checks.terms[matters])
        errors.append(to_cover[matters])
    lasts = [(checks.cells, checks.terms[-1]) for checks in records if checks.terms[-1].any()]
    prices = sum(cells * last / last[:2].sum() for cells, last in lasts)  # Over the slackness.
    weights = least_weights(np.concatenate(terms), np.concatenate(errors), prices=prices)
    return {name: rounded_up(MARGIN * x) for name, x in zip(SOLVER_WEIGHTS, weights, strict=True)}


def coarsening_weights(part: Part) -> dict[str, float]:
    """Cover what the solver's estimate leaves of each error. Far above `tol`, a refusal will do.

    Reweighting lowers the geometric mean of the estimates that are in the range of usual `tol`.
    """
    endings, names = list(recorded(part, record_endings)), list(fitted.COARSENING_WEIGHTS)
    terms = np.array([[ending.terms.get(name, 0.0) for name in names] for ending in endings])
    solver_errors, errors, tols = np.transpose([ending[1:] for ending in endings])
    to_cover = np.minimum(errors - solver_errors, 3 * tols)
    matters, weights = to_cover > 0.05 * tols, np.ones(len(names))
    for _ in range(4):
        usual = terms[(terms @ weights > 1e-4) & (terms @ weights < 1e-2)]
        prices = np.mean(usual / (usual @ weights)[:, None], axis=0)
        weights = least_weights(terms[matters], to_cover[matters], prices=prices)
    return {name: rounded_up(MARGIN * x) for name, x in zip(names, weights, strict=True)}


def first_without_a_miss(part: Part, *, name: str, steps: Sequence[float]) -> dict[str, float]:
    """Raise one constant through some steps until no problem of the fitting set misses `tol`."""
    cases = [
        make()._replace(right=right.distance)
        for _, group, rights in fitting_set(part)
        for make, right in zip(group, rights, strict=True)
    ]
    for value in steps:
        with with_constants(**{name: value}):
            if not any(part.error(case) > 1 for case in cases):
                return {name: rounded_up(MARGIN * value)}
    return {name: math.inf}


PARTS = {
    "solver": Part(problems.on_one_level, problems.HARD_ON_ONE_LEVEL, solver_weights),
    "coarse": Part(
        problems.on_coarse_levels,
        problems.HARD_ON_COARSE_LEVELS,
        coarsening_weights,
        reference=coarse_reference,
        error=ending_error,
    ),
    "pdhg": Part(
        problems.for_pdhg,
        derive=partial(first_without_a_miss, name="INFEASIBILITY_SHARE", steps=np.arange(20) / 20),
    ),
    "barycenter": Part(
        problems.barycenters,
        derive=partial(
            first_without_a_miss, name="BARYCENTER_MARGIN", steps=np.arange(10, 30) / 10
        ),
        reference=least_sum,
        error=barycenter_error,
    ),
    "terrain": Part(problems.on_terrain),
    "points": Part(problems.binned_points),
    "others": Part(problems.only_checked),
    "dotmark": Part(lambda _: problems.photographs(), error=photograph_error),
}


def fit(parts: list[Part]) -> bool:
    """Print the derived constants, and tell whether the table in the source has them."""
    source = vars(fitted) | fitted.COARSENING_WEIGHTS
    derived = (part.derive(part) for part in parts if part.derive)
    rows = [[name, x, source[name]] for values in derived for name, x in values.items()]
    table("Fitted constants", ["", "derived", "in the source"], rows)
    return all(math.isclose(new, old, rel_tol=0.1) for _, new, old in rows)


def check(parts: list[Part], *, share: float) -> bool:
    """Print the errors on a random share of the held-out set, and tell whether none is a miss."""
    misses = []

    def row(part: Part, name: str, group: list) -> list[object]:
        is_drawn = np.random.default_rng(0).random(len(group)) < share
        errors = np.array([part.error(group[k]()) for k in np.flatnonzero(is_drawn)])
        misses.extend(f"{name}, problem {k}" for k in np.flatnonzero(is_drawn)[errors > 1])
        judged = errors[np.isfinite(errors)]
        quantiles = np.quantile(judged, [0.5, 1]).round(2) if len(judged) else ["", ""]
        return [name, len(errors), len(judged), *quantiles, np.count_nonzero(judged > 1)]

    rows = (row(part, *item) for part in parts for item in part.groups(HELD_OUT_SERIES).items())
    header = ["Problems", "Drawn", "Judged", "Median", "Largest", "Misses"]
    table("Held-out errors, as shares of `tol`", header, rows)
    print(*misses, sep="\n")
    return not misses


def main() -> None:
    """Run the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["fit", "check"])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--cache", type=Path, help="an existing folder outside the repository")
    parser.add_argument("--share", type=float, default=1.0, help="how much of the set to check")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    parts = [PARTS[name] for name in arguments.parts or PARTS]
    CACHE.extend([arguments.cache] if arguments.cache else [])
    warnings.simplefilter("ignore", UserWarning)  # Of tight references, and of odd shapes.
    sys.exit(not (fit(parts) if arguments.action == "fit" else check(parts, share=arguments.share)))


if __name__ == "__main__":
    main()
