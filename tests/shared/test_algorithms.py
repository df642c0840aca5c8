"""The paper's four algorithms, on both stencils and every backend."""

import pytest

from beckmann import PaperRule
from libraries import METRICS
from oracles import blob, graph_lp

PAIRS = {
    2: (blob((9, 8), (2, 3), 2), blob((9, 8), (6, 4), 1.5)),
    3: (blob((5, 4, 5), (1, 1, 1), 1.5), blob((5, 4, 5), (3, 2, 3), 1.2)),
}
EACH_OPTION_ONCE = [
    ("centered", "euclidean", 2),
    ("centered", "chebyshev", 2),
    ("forward", "cityblock", 3),
]
"""What the slow libraries run to the end. test_agreement.py holds their iterations to NumPy's."""


@pytest.mark.parametrize("ndim", PAIRS)
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("stencil", ["centered", "forward"])
def test_the_four_algorithms_agree(lib, stencil, metric, ndim):
    if lib.name in ("strict", "jax", "torch") and (stencil, metric, ndim) not in EACH_OPTION_ONCE:
        pytest.skip("NumPy runs this to the end, and this library makes the same iterations")
    a, b = PAIRS[ndim]
    options = {"stencil": stencil, "metric": metric, "tol": 3e-3}
    found = [
        lib.solve(
            a, b, "float32" if levels == 1 else "float64", method=method, levels=levels, **options
        )
        for method in ("prox-pdhg", "pdhg")
        for levels in (2, 1)
    ]
    assert [s.method for s in found] == ["prox-pdhg"] * 2 + ["pdhg"] * 2
    assert [len(s.levels) for s in found] == [2, 1, 2, 1]
    best = float(lib.numpy(found[0].distance))
    if metric == "cityblock":
        best = graph_lp(a / a.sum() - b / b.sum(), metric)
    assert [float(lib.numpy(s.distance)) for s in found] == pytest.approx([best] * 4, rel=3e-3)


@pytest.mark.parametrize("method", ["prox-pdhg", "pdhg"])
@pytest.mark.parametrize(("stencil", "ndim"), [("centered", 2), ("forward", 3)])
def test_the_papers_rule_converges(lib, method, stencil, ndim):
    if lib.name in ("strict", "jax") and stencil == "centered":
        pytest.skip("the rule is the same on either stencil, and this one takes long here")
    a, b = PAIRS[ndim]
    s = lib.solve(a, b, stencil=stencil, method=method, levels=2, rule=PaperRule(1e-6))
    best = lib.distance(a, b, stencil=stencil)
    lower, upper = lib.bounds(s)
    assert lib.numpy(s.distance) == pytest.approx(best, rel=1e-2)
    assert 0.98 * best < lower <= upper < 1.02 * best
    assert s.levels[0].residual <= 5e-7
