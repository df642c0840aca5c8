"""The inputs on a domain: the mass in each region that walls cut off."""

from dataclasses import replace

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._grid.domain.geometry import OnTerrain
from beckmann._problem.inputs import Layout
from beckmann._problem.problem import Problem
from beckmann._problem.value_checks import sum_rounding


def with_regions(problem: Problem, a: Array, layout: Layout) -> Problem:
    """Find each region's net mass. Without a price, refuse it unless it is rounding."""
    geometry, place = problem.geometry, problem.place
    if not isinstance(geometry, OnTerrain) or (terrain := geometry.terrain).region_count == 1:
        return problem
    rho = place.download(problem.rho).reshape(problem.size, -1) * (problem.norm[:, None] > 0)
    nets, sizes = (np.array([terrain.by_region(own) for own in x]) for x in (rho, np.abs(rho)))
    balance = problem.geometry.balance
    if balance.prices and not balance.is_partial:
        return replace(problem, nets=nets, net_noise=2 * problem.noise)
    masses = np.array([terrain.by_region(own) for own in place.download(a)])
    allowed = sum_rounding(layout) * masses + layout.eps * problem.norm[:, None]
    stranded = np.abs(nets) > allowed
    if balance.is_partial:  # The smaller mass must be the smaller in each region.
        stranded &= np.sign(nets) != np.sign(problem.nets)
    if stranded.any():
        item = int(stranded.any(axis=1).argmax())
        raise ValueError(_stranded(nets[item], stranded[item], masses[item].sum(), layout, item))
    if balance.is_partial:
        return replace(problem, nets=nets)
    # What is left is rounding, which no flux could carry.
    shares = np.divide(nets, sizes, out=np.zeros_like(nets), where=sizes > 0)
    rho = rho - np.abs(rho) * shares[:, terrain.regions]
    norm = np.abs(rho).sum(axis=1)
    return replace(
        problem,
        rho=place.send(rho.reshape(problem.rho.shape), problem.rho.dtype),
        norm=np.where(norm > problem.noise, norm, 0.0),
    )


def _stranded(nets: Host, stranded: Host, mass: float, layout: Layout, item: int) -> str:
    return (
        f"the walls cut the grid into {len(nets)} regions, and in {stranded.sum()} of them "
        f"{' and '.join(layout.names)} differ in mass{layout.item(item)}, so "
        f"{100 * np.abs(nets).sum() / 2 / mass:.3g}% of it is stranded; set unbalanced=price to "
        "pay for that, open a passage, or keep only the largest region with "
        "domain.largest_region()"
    )
