"""The thresholds of the relaxation, each with its reason."""

# Passes and the pool
WHOLE_POOL = 20_000  # with no more rows, pricing them all is cheaper than a pass
SPARE_ROWS = 4_000  # fetched beyond twice the size, so that one pass is usually enough
SPARE_PER_STRATUM = 8  # so that a small stratum has rivals to its chosen rows
MAX_PASSES, MAX_ROUNDS = 30, 60  # guards against cycling; two or three of each are usual
SAMPLED_SIZE = 30  # a design with so many rows in the sample has its prices shown by it
SAMPLED_ERROR, SAMPLED_MARGIN = 2, 1.4  # its size is off by under this over their root; is fetched
DEAR_ENTRIES, MOST_QUOTAS = (
    30_000_000,
    16,
)  # a further quota is kept for so many entries of the table
KEPT_ENTRIES = 5_000_000  # unless the pool would then be slow to price
INTERCEPT_SHARES = (1.0, 0.0)  # of its score: taken as a constant, or not
CULL_FACTOR = 4  # a pass holds this multiple of its quota before it pays for a sort
TIE_BREAK = 1e-13  # moves a score by less than the margin that every bound carries
SCORE_ROUNDING = 1e-8  # more than a score differs by when it is computed in other coordinates
SUM_ROUNDING = 1e-12  # the relative error of a long sum, added to every bound

# The working set
BATCH = (200, 800)  # rows that join in a round: the most that can be fractional, within these
ORDINARY_PER_KIND = 8  # random rows for each label, which then nearly all have one
STEP_FLOPS = 1e8  # a Newton step is quick below this
WORKING_ROWS = (2_000, 30_000)  # the range of working sets that STEP_FLOPS may allow
STEADY_GAP, STEADY_BATCHES = 1e-2, 3  # below this gap prices are steady, so fewer rows are kept
ON_BOUND = 1e-6  # an interior-point method comes this near to a bound that is active
PINNED = 1e-9  # a range narrower than this has no interior
FIRST_PENALTY = 30.0  # for a unit of a broken linear constraint: well above a row's worth, 1
PENALTY_GROWTH, LAST_PENALTY = 30, 1e8  # beyond the last, the Newton system loses its digits
BROKEN = 1e-7  # a smaller breach, relative to the size, is the solver's own error
GAP_SHARE, LOOSEST_GAP = 0.1, 1e-7  # a working set is solved well within the tolerance
LEAST_TOLERANCE = 1e-9  # tighter gaps drown in the margins of the bound
TRACE, SETTLED_GAP, SETTLED_BREACH = 1e-5, 1e-11, 1e-10  # approximate designs come out clean

# Newton's method
MAX_STEPS = 80  # it needs 10 to 25 unless rounding errors stall it
RIDGE = 1e-11  # added to M, relative to its size, in case the working set lacks rank
JITTERS = range(-14, 1, 2)  # powers of ten added in turn to a diagonal that will not factorise
TO_BOUNDARY = 0.995  # the usual share of the way to the boundary
PROXIMAL = 1e-8  # least curvature; keeps Woodbury's formula accurate as the barrier vanishes
DENSE_OVERHEAD = 100  # flops that the elementwise work on one entry of the kernel is worth
START_INSET, START_SLACK = 0.05, 0.01  # the start lies this far inside a range, and a breach
START_DUAL = 0.1  # keeps the first multipliers off zero
ELASTIC_REACH = 10  # a breach is boxed at this multiple of any that can occur
SPENT_BARRIER = 1e-4  # once the barrier is this share of the gap, only rounding errors are left
CENTRING = 0.1  # the barrier falls no faster than this share of the dual residual

# Conflicts
CUT_ROUNDS, MAX_CUTS = 2, 250  # each cut is a linear constraint, and later rounds gain little
CUT_GAP = 1e-3  # the cuts that are left out cost the bound more than this
CUT_SLACK = 0.05  # a ball that is overfull by less is not worth a cut
CUTS_AHEAD = 2  # balls for each row of the design, where the weight would go next
SPREAD_ROWS, SPREAD_SHARES = 1_500, (1, 0.25)  # a packing for the pool, and rivals close to it

# The first-order method
NEWTON_PARAMETERS = 30  # up to here Newton's method is as fast, and more precise
EASY_ROWS = (
    50,
    1_000,
)  # a parameter: gradient steps are enough; with more, rounding needs precision
PRECISE_GAP, PRECISE_PARAMETERS = 1e-6, 500  # it is also needed for a tighter gap, while it can run
GAP_PER_RATIO, ROUGHEST_GAP = 3e-3, 2e-3  # rounding loses about (m/N)², so this share is no loss
WORKING_BATCHES = 4  # a batch is as many rows as may be fractional; older ones are dropped
GRADIENT_STEPS = 60  # more are better spent on the next working set
PROJECTION_STEPS = 100  # bisection alone would be done by then
POOR_START = 100  # a mean condition number beyond which the first steps would be tiny
SINGLE_GAP = 2e-6  # single precision resolves the scores to well within this
DUAL_DAMPING, DUAL_GROWTH = 1e-3, 8  # keeps a step of the prices short where few weights are free
MEMORY, ARMIJO, BACKTRACK = 10, 1e-4, 3  # the usual non-monotone line search
STEP_LENGTHS = (1e-10, 1e10)  # the usual safeguard of the spectral step
STALL_SHARE = 2.0  # of the gap: if a round or MEMORY steps gain less, more would not repay
PASS_STALL = 3  # a pass costs several rounds, so it must gain as much as they would
MULTIPLICATIVE_STEPS = 4  # the first does nearly all that they can
