"""The gradient in a domain's cost. By the envelope theorem it is the flux's length in each cell."""

from dataclasses import replace

import numpy as np
from torch import Tensor

from beckmann._engine.result import Result
from beckmann._problem import domain_checks
from beckmann._problem.options import Options
from beckmann._problem.terrain_of import typical_cost


def options_for_cost(options: Options, cost: Tensor, grid: tuple[int, ...]) -> Options:
    """The options of a solve whose flux is the derivative in `cost`, its domain's tensor."""
    domain = options.domain
    assert domain is not None
    now = np.asarray(domain_checks.cost(cost, domain.walls))
    if not np.array_equal(now, np.asarray(domain.cost)):
        raise ValueError(
            "cost has changed since its domain was made, which holds the old values; make the "
            "domain, and any loss that has it, anew after each step"
        )
    # Elsewhere the moves of a plan cut across cells, which the grid problem prices in its own way.
    if options.geometry_for(grid).stencil.separable:
        return options
    if options.method in ("exact", "proven"):
        raise ValueError(
            f"method={options.method!r} has a gradient in cost only on a line or in the cityblock "
            "metric; use method='auto', or give the domain cost.detach()"
        )
    return replace(options, method="prox-pdhg")


def cost_gradient(result: Result) -> Tensor:
    """The gradient of each item's distance in the cost, with shape (*batch, *grid)."""
    assert result.options.domain is not None
    return result.fields.traffic(result.geometry.unit / typical_cost(result.options.domain))
