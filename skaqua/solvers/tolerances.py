"""The numerical tolerances of the solvers' stages, each with its reason.

A number that sets how much effort a step spends stands beside that step.
"""

# ---- Every stage ----

# The relative error of a long sum. Every bound allows for it, and a smaller gain is none.
SUM_ROUNDING = 1e-12

# The same for a number that an update formula predicts, which has larger errors.
UPDATE_ROUNDING = 1e-10

# Weights that differ by less than this are equal, but for rounding errors.
SAME_WEIGHT = 1e-9

# An optimality gap that will do for a start, a repair or a loose bound. Within it, the dual
# variables change little from round to round.
ROUGH_GAP = 1e-2

# An inner solver works to this share of `tol`, which leaves the rest to its caller.
GAP_SHARE = 0.1

# The optimality gap that an inner solver can be trusted to reach.
INNER_GAP = 1e-7

# Guards against cycling, for loops that end by a rule of their own long before: those whose every
# round solves a problem, and those that take cheap steps.
MAX_ROUNDS = 30
MAX_STEPS = 100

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

# An interior-point method comes this near to a bound that is active.
ON_BOUND = 1e-6

# A smaller violation, relative to the size, is the solver's own error.
NEGLIGIBLE_VIOLATION = 1e-7

# Tighter optimality gaps drown in the margins of the bound.
LEAST_TOLERANCE = 1e-9

# A weight or a dual variable below this share of its scale is a trace of the interior-point method.
TRACE_WEIGHT = 1e-5

# Settling solves the other weights to this optimality gap, so that they print as clean numbers.
SETTLED_GAP = 1e-11

# Gradient steps cannot reach a tolerance below this.
PRECISE_GAP = 1e-6

# This share of its mean diagonal is added to M, in case the working set lacks rank.
RIDGE = 1e-11

# These powers of ten are added in turn to a diagonal that rounding errors keep from factorising.
JITTER_EXPONENTS = range(-14, 1, 2)

# The least curvature in a Newton step, which keeps Woodbury's formula accurate near the optimum.
PROXIMAL = 1e-8

# Once the barrier is this share of the wanted gap, only rounding errors are left.
SPENT_BARRIER = 1e-4

# ---- The integer solvers ----

# How far a solver lets a constraint stray, relative to its limit.
SOLVER_TOLERANCE = 1e-6

# The model is scaled so that the solver stops at this gap, well above its tolerances.
SCALED_GAP = 1e-3

# ---- The integer steps ----

# A weight further than this from an integer is more than the relaxation's own error.
FRACTIONAL = 1e-3

# A reduced cost below this share of a row's worth is the relaxation's own error.
TIED = 1e-4

# A relative ridge that makes singular designs comparable, so that exchanges can mend their rank.
RANK_RIDGE = 1e-7

# A rank-one correction that scales the determinant by less, or by over its inverse, loses its
# digits.
SAFE_GROWTH = 1e-6

# ---- The exact cone program ----

# The solver's cutoff lies this share below the incumbent, which is well beyond its tolerance.
FLOOR_MARGIN = 2e-5

# The least cutoff, as a share of the anchor's value. The program for A and I divides by it.
LEAST_FLOOR = 1e-6
