"""The table of every fitted constant that `tol` rests on."""

# The solver's error on one level.
GAP_MARGIN = 1.03
"""Room for float32's rounding where the duality gap is all error."""
SLACK_SHARE = 0.5
"""The share of the complementary slackness that is error while the flux is spread out."""
SEPARABLE_SLACK_SHARE = 0.35
"""The same share in the cityblock metric."""
ASPECT_SHARE = 0.65
"""The most that oblong cells add to that share."""
CONCENTRATION_SCALE = 6.0
"""The excess concentration of the flux at which half a share more of the slackness counts."""
CONCENTRATION_GROWTH = 0.35
"""The further share for each factor e of concentration."""
THIN_MARGIN, THIN_OFFSET = 24.0, 20.0
"""A shortest axis of n cells multiplies the error by 1 + THIN_MARGIN / (n + THIN_OFFSET)."""
LINE_MARGIN = 0.8
"""How much more of the slackness counts where the flux runs in a line one cell wide."""
LINE_SHARE = 0.6
"""The concentration that counts as a line's, in cells of the grid's least cross-section."""
CROSS_MARGIN, CLIPPING_MARGIN = 1.1, 0.9
"""The factor of the cross term, and what it gains if the potential is yet to be clipped."""

# The shares of each block of a stencil.
EDGE_GAP_SHARE = 0.6
"""The share of the edges' residual that is error where corners carry most of the flux."""
LOW_PRICE_SHARES = 1.8, 2.5
"""For the mass block at a price of p cells, the factors of 1 / sqrt(p) and of 1 / p."""
HIGH_PRICE_SHARE = 3.0
"""The factor of the price over the grid's span, up to a share of one."""
MIN_MASS_SHARE, MAX_MASS_SHARE = 0.2, 2.0
"""The limits of the mass block's share."""
PRICE_DETOURS, PERIODIC_DETOURS = 1.5, 1.4
"""A price or a periodic axis offers rival routes, and flux is slow to leave the dearer."""
MASS_GAP_FACTOR = 2.0
"""How much more of the mass block's gap counts than of its slackness, up to all of it."""

# The other schemes.
INFEASIBILITY_SHARE = 0.45
"""With `method="pdhg"`, how much of the cost of routing the missing flux counts as error."""
BARYCENTER_MARGIN = 1.2
"""The factor of a barycenter's estimate."""
TERRAIN_MARGIN = 1.35
"""With walls or a cost, the factor of the larger of the gap and the slackness."""
SURE_CYCLES = 14
"""With walls or a cost, the multigrid cycles that a check needs before it can pass."""
DRIFT_LIMITS = 2.0, 128.0
"""For how many more iterations the potential is taken to change as it last did."""
DRIFT_WORK = 2.5
"""How many times the work of the heaviest corner counts in that number of iterations."""

# Single precision.
SINGLE_TOL = 2e-4
"""The tightest tolerance for which the iterations run in float32."""
SINGLE_SPAN = 2e7
"""Float32 rounds a potential over a span of this many cells by about one cell."""

# Ending on a coarse level.
TRUSTED_SIDE = 12
"""A level with a shorter axis, in cells, is never the last."""
DIPOLE_SHARE, DETAIL_SHARE, PATTERN_SHARE = 0.12, 1.25, 1.0
PARITY_SHARES = {2: 0.33, 3: 1.25}
BENDING_SHARE, SHORT_MOVE_SHARE = 0.013, 0.033
CREASE_SHARE, CREASE_DIPOLE = 0.1, 18.0
REVERSAL_SHARES = {"cityblock": 1.2, "euclidean": 0.5, "chebyshev": 0.8}
STRANDED_SHARES = {"cityblock": 1.25, "euclidean": 0.0, "chebyshev": 0.6}
CURVATURE_SHARE, TAPER_SHARE, RIM_SHARE = 0.1, 0.02, 1.0

# Points that are binned on grids.
HIDDEN_MOVE = 0.25
"""How far, in cells, the mass that cancels within a cell may still have to go."""
LONE_MOVE = {1: 0.0, 2: 0.4, 3: 1.5}
"""By the number of axes, the same distance for a lone point, whose flux is a thin line."""
