"""The net mass of a problem in each region that walls cut off."""

from dataclasses import replace

import numpy as np

from beckmann._base.arrays import Array, Host, scaled, total
from beckmann._problem.inputs import Layout
from beckmann._problem.problem import Problem
from beckmann._problem.value_checks import sum_rounding


def with_regions(problem: Problem, a: Array, layout: Layout) -> Problem:
    """Find the net mass of each region, and refuse one that can be neither moved nor paid for.

    `a` is the first input in the unit of `problem.rho`, as `prepare` gives it.
    """
    geometry, place, balance = problem.geometry, problem.place, problem.geometry.balance
    if len(geometry.limits) == 1:
        return problem
    rho = scaled(np, place.download(problem.rho), problem.norm > 0)
    nets, sizes = geometry.by_region(rho), geometry.by_region(np.abs(rho))
    # `a` is read from its device only if some net mass might be stranded.
    if balance.stranded(nets, rounding=0 * nets, overall=problem.nets).any():
        masses = geometry.by_region(place.download(a))
        rounding = sum_rounding(layout) * masses + layout.eps * problem.norm[:, None]
        stranded = balance.stranded(nets, rounding=rounding, overall=problem.nets)
        for item in np.flatnonzero(stranded.any(axis=1)).tolist():
            raise ValueError(
                _stranded(nets[item], stranded[item], masses[item].sum(), layout, item)
            )
    # Any net mass that must move is now rounding, which no flux could carry.
    unmoved = balance.unmoved(np, nets)
    shares = np.divide(nets - unmoved, sizes, out=np.zeros_like(nets), where=sizes > 0)
    rho = rho - np.abs(rho) * geometry.by_cell(shares)
    norm = total(np, np.abs(rho))
    return replace(
        problem,
        rho=place.send(rho, problem.rho.dtype),
        norm=np.where(norm > problem.noise, norm, 0.0),
        nets=unmoved,
        net_noise=2 * problem.noise,
    )


def _stranded(nets: Host, stranded: Host, mass: float, layout: Layout, item: int) -> str:
    """The message for an item whose regions hold net masses that cannot move."""
    return (
        f"the walls cut the grid into {len(nets)} regions, and in {stranded.sum()} of them "
        f"{' and '.join(layout.names)} differ in mass{layout.item(item)}, so "
        f"{100 * np.abs(nets).sum() / 2 / mass:.3g}% of it is stranded; set unbalanced=price to "
        "pay for that, open a passage, or keep only the largest region with "
        "domain.largest_region()"
    )
