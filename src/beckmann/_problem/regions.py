"""The net mass of a problem in each region that walls cut off."""

from dataclasses import replace

import numpy as np

from beckmann._base.arrays import Array, scaled, total
from beckmann._base.errors import InputError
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
            raise InputError(
                "the walls cut the grid into {regions} regions, and in {count} of them {names} "
                "differ in mass{item}, so {percent:.3g}% of it is stranded; set "
                "`unbalanced=price|--unbalanced PRICE` to pay for that, open a passage, or keep "
                "only the largest region with `domain.largest_region()|--largest-region`",
                regions=nets.shape[1],
                count=stranded[item].sum(),
                names=" and ".join(layout.names),
                item=layout.item(item),
                percent=100 * np.abs(nets[item]).sum() / 2 / masses[item].sum(),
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
