"""The thresholds of the relaxation, each with its reason."""

# ---- Passes and the pool ----

# With no more rows than this, pricing them all in memory is cheaper than a pass.
WHOLE_POOL = 20_000

# A pass fetches this many rows beyond twice the size, so that one pass is usually enough.
SPARE_ROWS = 4_000

# It fetches this many more from each stratum, so that a small one has candidates to spare.
SPARE_PER_STRATUM = 8

# A guard against cycling. Two or three passes are usual.
MAX_PASSES = 30

# A guard against cycling between working sets. Two or three rounds are usual.
MAX_ROUNDS = 60

# A pass holds this multiple of its quota before it pays for a sort.
CULL_FACTOR = 4

# A pass keeps one more quota of rows for this many entries of the table, since the more a pass
# costs, the more it is worth to skip the next.
ENTRIES_PER_QUOTA = 30_000_000

# Further quotas would hardly raise the chance of skipping a pass.
MAX_QUOTAS = 16

# A pool with more entries is slow to price, so a pass then keeps a single quota.
MAX_KEPT_ENTRIES = 5_000_000

# Screening takes these shares of the intercept's score as a constant. Neither always wins.
INTERCEPT_SHARES = (1.0, 0.0)

# ---- Rounding errors ----

# Drawing lots among equal scores moves them by less than the margin that every bound carries.
TIE_BREAK = 1e-13

# A score differs by less than this share when it is computed in other coordinates.
SCORE_ROUNDING = 1e-8

# The relative error of a long sum, which is added to every bound.
SUM_ROUNDING = 1e-12

# ---- The start ----

# The first working set has this many random rows for each category, so nearly all have one.
RANDOM_ROWS_PER_CATEGORY = 8

# A scale model on the sample shows the dual variables only if it selects this many rows.
MIN_SCALE_MODEL_SIZE = 30

# The relative error in the size that a scale model predicts is below this over √(its own size).
SCALE_MODEL_ERROR = 2

# This multiple of the predicted size is fetched, which covers that error at the least size.
SCALE_MODEL_MARGIN = 1.4

# ---- The working set ----

# As many rows join in a round as can be fractional, but no fewer, or rounds would be many.
MIN_BATCH = 200

# A larger batch slows a Newton step by more than it saves in rounds.
MAX_BATCH = 800

# A Newton step is quick below this many operations.
STEP_FLOPS = 1e8

# However slow a step is, a smaller working set would drop rows that it needs again.
MIN_WORKING_ROWS = 2_000

# However few the parameters, the elementwise work on a larger working set is slow.
MAX_WORKING_ROWS = 30_000

# Below this optimality gap, the dual variables change little from round to round.
STEADY_GAP = 1e-2

# Once they are steady, a dropped row is seldom needed again, so only this many batches are kept.
STEADY_BATCHES = 3

# An interior-point method comes this near to a bound that is active.
ON_BOUND = 1e-6

# A range narrower than this has no interior.
PINNED = 1e-9

# The first penalty for a unit of a violated linear constraint: well above a row's score, 1.
FIRST_PENALTY = 30.0

# The penalty grows by this factor, so that a few rounds reach the last.
PENALTY_GROWTH = 30

# Beyond this penalty, the Newton system loses its digits.
LAST_PENALTY = 1e8

# A smaller violation, relative to the size, is the solver's own error.
NEGLIGIBLE_VIOLATION = 1e-7

# Tighter optimality gaps drown in the margins of the bound.
LEAST_TOLERANCE = 1e-9

# ---- Settling an approximate design ----

# A weight within this share of a bound is a trace that the interior-point method left.
TRACE_WEIGHT = 1e-5

# The other weights are solved to this optimality gap, so that they print as clean numbers.
SETTLED_GAP = 1e-11

# Settling may violate the linear constraints by this share of the size, which is rounding error.
SETTLED_VIOLATION = 1e-10

# ---- The choice of solver ----

# Gradient steps cannot reach a tolerance below this.
PRECISE_GAP = 1e-6

# For such a tolerance Newton's method is used up to this many parameters, while it can still run.
PRECISE_PARAMETERS = 500

# ---- Newton's method ----

# A working set is solved to this share of the tolerance, which leaves the rest to pricing.
GAP_SHARE = 0.1

# It is solved at least to this gap. The last steps are few, and make the dual variables precise.
LOOSEST_GAP = 1e-7

# The method needs 10 to 25 steps, unless rounding errors stall it.
MAX_NEWTON_STEPS = 80

# This share of its mean diagonal is added to M, in case the working set lacks rank.
RIDGE = 1e-11

# These powers of ten are added in turn to a diagonal that rounding errors keep from factorising.
JITTER_EXPONENTS = range(-14, 1, 2)

# The usual share of the way to the boundary that a step may go.
TO_BOUNDARY = 0.995

# The least curvature. It keeps Woodbury's formula accurate as the barrier vanishes.
PROXIMAL = 1e-8

# The elementwise work on one entry of the dense Hessian takes as long as this many operations.
DENSE_OVERHEAD = 100

# The start lies this share of a total inside its range, since steps are short near a limit.
START_INSET = 0.05

# For the same reason, the elastic variables start this share above the violation.
START_SLACK = 0.01

# This keeps the first dual variables of the bounds off zero.
START_DUAL = 0.1

# An elastic variable is boxed at this multiple of any violation, so that its box never binds.
ELASTIC_REACH = 10

# Once the barrier is this share of the wanted gap, only rounding errors are left.
SPENT_BARRIER = 1e-4

# The barrier falls no faster than this share of the dual residual, or the steps would jam.
CENTRING = 0.1

# ---- The first-order method ----

# Rounding loses about (parameters / size)², so an optimality gap of this share of that is no loss.
GAP_PER_RATIO = 3e-3

# A wider optimality gap would show in the reported efficiency.
ROUGHEST_GAP = 2e-3

# A batch is as many rows as may be fractional, so rows older than this many batches are dropped.
WORKING_BATCHES = 4

# More steps are better spent on the next working set.
MAX_GRADIENT_STEPS = 60

# Beyond this mean condition number of M, the first steps would be tiny.
POOR_START = 100

# Single precision resolves the scores to well within this optimality gap.
SINGLE_PRECISION_GAP = 2e-6

# The line search compares with the worst of this many values, as is usual for spectral steps.
LINE_SEARCH_MEMORY = 10

# The usual share of its predicted gain that a step must achieve.
ARMIJO = 1e-4

# A step that fails is shortened by this factor. Each trial costs a factorisation, so it is above 2.
BACKTRACK = 3

# The usual safeguard of the spectral step length.
STEP_LENGTH_RANGE = (1e-10, 1e10)

# If a round, or the steps in memory, gain less than this multiple of the gap, more would not repay.
STALL_SHARE = 2.0

# A pass costs as much as this many rounds, so it must gain as much as they would.
ROUNDS_PER_PASS = 3

# The first multiplicative step does nearly all that they can.
MULTIPLICATIVE_STEPS = 3

# A multiplicative step takes at most this share of a weight, so that no direction is emptied.
MAX_SHRINKAGE = 0.5

# ---- Projection ----

# Bisection alone would be done after this many steps.
PROJECTION_STEPS = 100

# This damping keeps a step of the multipliers short where few weights are free.
DUAL_DAMPING = 1e-3

# The damping changes by this factor after each step, so that a few failures find its scale.
DAMPING_GROWTH = 8

# ---- Conflicts ----

# Later rounds of cuts gain little.
CUT_ROUNDS = 2

# Each cut is a linear constraint, which slows every Newton step.
MAX_CUTS = 250

# The cuts that are left out cost the bound more than this, so a tighter tolerance gains nothing.
CUT_GAP = 1e-3

# A ball that is overfull by less is not worth a cut.
CUT_SLACK = 0.05

# This many balls for each selected row are cut ahead, where the weight would go next.
CUTS_AHEAD = 2

# The pool gets this many spread-out rows beyond twice the size, so that it holds a packing.
SPREAD_ROWS = 1_500

# They lie these shares of the radius apart: the first gives a packing, the second its alternatives.
SPREAD_SHARES = (1, 0.25)
