"""The numerical tolerances of the solvers' stages, each with its reason.

A number that sets how much effort a step spends stands beside that step.
"""

# ---- The presolve ----

# The rounding error of a running sum whose terms cancel, relative to a typical term.
SUM_DRIFT = 1e-13

# Scaled singular values below this share of the largest may be rounding errors.
RANK_TOLERANCE = 1e-7

# Eigenvalues below this share of the largest have lost digits, so the Gram matrix is formed again.
GRAM_RESOLUTION = 1e-6

# ---- The relaxation ----

# Drawing lots among equal scores moves them by less than the margin that every bound carries.
TIE_BREAK = 1e-13

# A score differs by less than this share when it is computed in other coordinates.
SCORE_ROUNDING = 1e-8

# The relative error of a long sum, which is added to every bound.
SUM_ROUNDING = 1e-12

# Below this optimality gap, the dual variables change little from round to round.
STEADY_GAP = 1e-2

# An interior-point method comes this near to a bound that is active.
ON_BOUND = 1e-6

# A range narrower than this has no interior.
PINNED = 1e-9

# A smaller violation, relative to the size, is the solver's own error.
NEGLIGIBLE_VIOLATION = 1e-7

# Tighter optimality gaps drown in the margins of the bound.
LEAST_TOLERANCE = 1e-9

# A weight within this share of a bound is a trace that the interior-point method left.
TRACE_WEIGHT = 1e-5

# Settling solves the other weights to this optimality gap, so that they print as clean numbers.
SETTLED_GAP = 1e-11

# Settling may violate the linear constraints by this share of the size, which is rounding error.
SETTLED_VIOLATION = 1e-10

# Gradient steps cannot reach a tolerance below this.
PRECISE_GAP = 1e-6

# Newton's method solves a working set to this share of `tol`, which leaves the rest to pricing.
GAP_SHARE = 0.1

# It is solved at least to this gap. The last steps are few, and make the dual variables precise.
LOOSEST_GAP = 1e-7

# This share of its mean diagonal is added to M, in case the working set lacks rank.
RIDGE = 1e-11

# These powers of ten are added in turn to a diagonal that rounding errors keep from factorising.
JITTER_EXPONENTS = range(-14, 1, 2)

# The least curvature in a Newton step, which keeps Woodbury's formula accurate near the optimum.
PROXIMAL = 1e-8

# Once the barrier is this share of the wanted gap, only rounding errors are left.
SPENT_BARRIER = 1e-4

# Single precision resolves the scores to well within this optimality gap.
SINGLE_PRECISION_GAP = 2e-6

# ---- The integer solvers ----

# How far a solver lets a constraint stray, relative to its limit.
SOLVER_TOLERANCE = 1e-6

# The model is scaled so that the solver stops at this gap, well above its tolerances.
SCALED_GAP = 1e-3

# SCIP would drop a smaller coefficient itself.
NEGLIGIBLE = 1e-12

# ---- The integer steps ----

# A smaller relative gain is a rounding error.
PROGRESS = 1e-12

# The same for a gain that an update formula predicts, which has larger errors.
RECORD = 1e-10

# A weight this near to an integer is that integer, but for rounding errors.
NEARLY_WHOLE = 1e-9

# A weight further than this from an integer is more than the relaxation's own error.
FRACTIONAL = 1e-3

# A reduced cost below this share of a row's worth is the relaxation's own error.
TIED = 1e-4

# The solver's gap as a share of `tol`, so that the model is maximised well within the tolerance.
MIP_GAP_SHARE = 0.1

# A smaller gap would be lost in the solver's own tolerances.
LEAST_MIP_GAP = 1e-7

# The solver's gap in a repair is wide, since any feasible design will do.
FEASIBILITY_GAP = 1e-2

# A relative ridge that makes singular designs comparable, so that exchanges can mend their rank.
RANK_RIDGE = 1e-7

# The same under rank-one corrections, which would lose their digits with a smaller one.
KERNEL_RIDGE = 1e-4

# A rank-one correction that scales the determinant by less, or by over its inverse, loses its
# digits.
SAFE_GROWTH = 1e-6

# Keys of exchanges this near are equal. They are sums of a few numbers near 1, and are checked
# later.
KEY_ROUNDING = 1e-10

# ---- The exact cone program ----

# The solver's cutoff lies this share below the incumbent, which is well beyond its tolerance.
FLOOR_MARGIN = 2e-5

# The least cutoff, as a share of the anchor's value. The program for A and I divides by it.
LEAST_FLOOR = 1e-6
