"""The table of every fitted constant that `tol` rests on.

`python benchmarks/fit_constants.py fit` derives the first part again, and `check` holds both parts
to problems that neither was fitted to. Constants that only decide speed stand beside their code.
"""

# Derived by the script: the least values that cover its fitting set, times its margin.

SLACK_WEIGHT = 0.35
"""This share of the complementary slackness counts as error while the flux is spread out."""
SEPARABLE_WEIGHT = 0.28
"""This takes the place of that share in the cityblock metric."""
THIN_WEIGHT = 19.0
"""That share gains this over the shortest side plus `THIN_OFFSET`, as errors cancel less there."""
LINE_WEIGHT = 6.8
"""That share gains up to this much as the flux gathers into a line one cell wide."""

COARSENING_WEIGHTS = {
    # Evening out a block takes the work d. Where the flux does the work M, it adds hypot(M, d) - M.
    "detail": 1.3,
    # A pattern as fine as the level looks like another one to it, and gets the wrong price.
    "aliasing": 0.92,
    # The correction is off where the potential bends, most of all along a whole row or column.
    "creases": 0.12,
    # The stencil's corners carry no checkerboard, so that costs a share of its own work.
    "checkerboards 2D": 0.28,
    "checkerboards 3D": 0.76,
    # A dipole that exceeds the flux turns it round, so that the potential's slope says nothing.
    "reversal cityblock": 1.3,
    "reversal euclidean": 0.55,
    "reversal chebyshev": 0.25,
    # The cityblock norm has a kink where the flux along an axis is zero. There, detail costs most.
    "kinks": 1.8,
    # On the sphere, paths along the first and the last row are off by a share of the row's taper.
    "rim": 0.24,
}
"""These weigh the terms of the error that ending on a coarse level makes."""

INFEASIBILITY_SHARE = 0.33
"""With `method="pdhg"`, this share of the cost of routing the missing flux counts as error."""
BARYCENTER_MARGIN = 1.3
"""A barycenter's estimate has this factor, as the errors of the centre and the optimum may add."""

# Set by hand. The script does not derive these: it takes them as given, and checks them.

GAP_MARGIN = 1.03
"""The duality gap has this factor, for float32's rounding on stripes, where all of it is error."""
CROSS_MARGIN, CLIPPING_MARGIN = 1.1, 0.9
"""The cross term has the first factor, so that the dual value is within `tol` of the distance too.
It gains the second if a price is yet to clip the potential."""
THIN_OFFSET = 20
"""Below about this many cells a side, a thinner grid cancels no less error."""
TRUSTED_SIDE = 12
"""A level with fewer cells along an axis is never the last."""
SINGLE_TOL = 2e-4
"""The iterations run in float32 only at this tolerance or a looser one."""
SINGLE_SPAN = 2e7
"""Float32 rounds a potential that spans this many cells by about one cell."""
SINGLE_ASPECT = 256
"""On a grid that is more than this many times as long as it is wide, float32 may stall."""
SINGLE_CONTRAST = 200.0
"""Beyond this ratio of costs, float32 may lose the slopes on the cheapest ground."""
DISCREPANCY = 10.0
"""A flux may disagree with its value by this many `tol`. Sound iterates mostly stay below 5."""

EDGE_GAP_SHARE = 0.6
"""This is the `Block.gap_share` of edges beside corners, which carry their residual for less."""
LOW_PRICE_SHARES = 1.8, 2.5
"""At a price of p cells, the mass block's slackness counts these times 1 / sqrt(p) and 1 / p."""
HIGH_PRICE_SHARE = 3.0
"""That share is at least this times the price over the grid's span, up to one."""
MIN_MASS_SHARE, MAX_MASS_SHARE = 0.2, 2.0
"""That share stays within these limits."""
MASS_GAP_FACTOR = 2.0
"""The mass block's gap counts this many times that share, up to all of it."""

TERRAIN_MARGIN = 1.35
"""With walls or a cost, the larger of the duality gap and the slackness has this factor."""
SURE_CYCLES = 14
"""There, a check passes only after this many multigrid cycles. Fewer may miss a faint detour."""
DRIFT_WORK = 2.5
"""There, the heaviest corner's work counts this many times in how long the potential drifts."""
DRIFT_LIMITS = 2.0, 128.0
"""That drift is taken to last between these numbers of iterations."""

HIDDEN_MOVE = 0.25
"""For binned points, the mass that cancels within a cell may still have to move this many cells."""
LONE_MOVE = {1: 0.0, 2: 0.4, 3: 1.5}
"""By the number of axes, the thin flux of a lone point may be priced wrongly by this many cells."""
