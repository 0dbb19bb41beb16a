"""The thresholds of the integer steps, each with its reason."""

# ---- Comparing designs ----

# A smaller relative gain is a rounding error.
PROGRESS = 1e-12

# The same for a gain that an update formula predicts, which has larger errors.
RECORD = 1e-10

# ---- Rounding ----

# A weight this near to an integer is that integer, but for rounding errors.
NEARLY_WHOLE = 1e-9

# Random half-spaces that sort rows by direction: enough to tell thousands of directions apart.
LIKENESS_BITS = 24

# Points whose conflicts are listed at once. The number of conflicts is quadratic in it.
APART_BATCH = 500

# ---- Cores ----

# Free points in an exchange search. More would slow each step, and are seldom used.
EXCHANGE_CORE = 2_000

# A weight further than this from an integer is more than the relaxation's own error.
FRACTIONAL = 1e-3

# A reduced cost below this share of a row's worth is the relaxation's own error.
TIED = 1e-4

# The most cores in a row that follow the incumbent.
CORES = 5

# The patience on each of those: a fresh core helps more than a long search on a stale one.
CORE_PATIENCE = 60

# A core that closes less than this share of the optimality gap is the last.
CORE_GAIN = 0.05

# Enough patience for an exchange search that only tidies a start.
FIRST_PATIENCE = 10

# A singular design gets so little of the relaxation that its missing directions stand out.
RANK_BLEND = 1e-2

# The power of a uniform factor that mixes the best slopes, and still favours them.
SHUFFLE = 2

# ---- Integer solvers ----

# The solver's gap as a share of `tol`, so that the model is maximised well within the tolerance.
MIP_GAP_SHARE = 0.1

# A smaller gap would be lost in the solver's own tolerances.
LEAST_MIP_GAP = 1e-7

# Free points in the first try at a feasible design. Most requests are met there, and quickly.
FIRST_CORE = 300

# The factor by which the core grows after a failure, so that few tries reach every row.
CORE_GROWTH = 5

# Nodes on a core that can still grow: a larger core is a better bet than a longer search.
CORE_NODES = 500

# Nodes on the last core, after which nothing is left to try.
LAST_NODES = 20_000

# The gap is wide, since any feasible design will do.
FEASIBILITY_GAP = 1e-2

# Stating more rows than this to SCIP takes minutes.
MAX_POOL_ROWS = 300_000

# ---- The steps of an exchange search ----

# Exchanges weighed in a step. Their arithmetic then about equals the step's overhead.
PAIRS = 8_000

# The most exchanges times linear constraints in a step, which keeps the penalties in the cache.
PAIR_ENTRIES = 1_000_000

# Points listed to leave, as a share of the square root of `PAIRS`. Fewer can leave than enter.
LEAVING_SHARE = 0.7

# Exchanges that a step judges on the true criterion, where the gains are only estimates.
CHECKED = 8

# Those checks take about as long as this many plain steps.
CHECK_COST = 2

# So many penalties take about as long as a plain step.
STEP_ENTRIES = 50_000

# After so many fruitless steps, random exchanges move the search elsewhere.
STALL = 12

# The range of their number: enough to leave a basin, and too few to lose the design.
KICKS = (2, 8)

# A random exchange may lose no more than this in log Φ, since a larger loss nearly costs a rank.
MAX_KICK_LOSS = 1.0

# The most further steps for which a point that has left stays out.
ENTRY_TENURE = 4

# The same for one that has entered. It is shorter, since fewer points are in than out.
EXIT_TENURE = 2

# At most one in so many entering points is taboo, so that a tiny problem keeps some moves.
TENURE_SHARE = 3

# Taken off a taboo move's gain. It outweighs any gain, but leaves a move when all are taboo.
TABOO = 1e6

# ---- Penalties for broken constraints ----

# A penalty may fall to this share of the dual variable, which tempts the search over the limit.
DUAL_SHARE = 0.5

# This share of a row's worth is added, so that no penalty is 0 and unable to rise.
LEAST_PENALTY = 1e-3

# The first penalty as a multiple of the least, which makes it about twice the dual variable.
FIRST_PENALTY = 4

# Keeps the penalty finite for a constraint that is never met.
MAX_PENALTY = 1e9

# The factor on a penalty for each step on which its constraint is broken.
PENALTY_RISE = 1.5

# The factor for each other step. The two leave the search infeasible for a third of its steps.
PENALTY_FALL = 0.8

# Steps without a smaller violation, after which SCIP is the better bet.
REPAIR_PATIENCE = 60

# Further steps for a design that may be singular, since an exchange adds at most one direction.
REPAIR_STEPS_PER_PARAMETER = 2

# Seconds past the deadline in which to find a first feasible design.
REPAIR_GRACE = 0.3

# ---- Gains ----

# A relative ridge that makes singular designs comparable, so that exchanges can mend their rank.
RANK_RIDGE = 1e-7

# The same under rank-one corrections, which would lose their digits with a smaller one.
KERNEL_RIDGE = 1e-4

# Under that ridge, a point with a larger leverage brings a direction that the design lacks.
NEW_DIRECTION = 5

# With fewer parameters, a new factorisation costs no more than two rank-one corrections.
UPDATED_PARAMETERS = 24

# So many pending corrections cost about as much to apply as the factors do.
UPDATES = 128

# From so many parameters on, it is cheaper to hold the kernels than to multiply their factors.
HELD_PARAMETERS = 256

# Times that corrections are folded into held kernels, before rounding errors call for new ones.
FOLDS = 30

# A correction that scales the determinant by less, or by more than its inverse, loses its digits.
SAFE_GROWTH = 1e-6

# With more parameters, judging single exchanges on the criterion is too slow.
CHECKED_PARAMETERS = 40

# ---- Re-anchoring ----

# At first one row in so many may move at one anchor. The model is poor further away.
TRUSTED_SHARE = 8

# The trusted steps are divided by this after a failure, so that a few failures reach single steps.
SHRINK = 3

# The most anchors for an information criterion, by when the gains have levelled off.
KERNEL_ANCHORS = 20

# Points times responses in such a model, whose kernel is quadratic in them.
KERNEL_RESPONSES = 4_000

# ---- Pairs of exchanges, for exact totals ----

# Exchanges whose keys are sorted in a step, which then takes some tens of milliseconds.
LISTED_EXCHANGES = 100_000

# Matching pairs that are checked in a step, for about the same time.
LISTED_PAIRS = 30_000

# Keys this near are equal. They are sums of a few numbers near 1, and a match is checked later.
KEY_ROUNDING = 1e-10

# The length of the walk towards the totals, after which SCIP takes over.
PAIR_STEPS = 150

# A step of the walk is drawn from the nearest one in so many pairs.
NEAR_PAIRS = 20

# Rounds of improvement by pairs. The gains are spent by then.
PAIR_ROUNDS = 25

# The steepest pairs of a round, which are judged on the true criterion.
CHECKED_PAIRS = 40

# ---- Tabu search over tied points ----

# Among so few ties, exchange weighs every pair and needs no help.
FEW_TIES = 200

# A smaller optimality gap is not worth any steps.
TIED_GAP_WORTH = 1e-3

# An optimality gap from this on gets all the steps, and a smaller one its share.
WIDE_GAP = 1e-2

# Entries of the pool, all of which a step reads.
TIED_ENTRIES = 2_500_000

# Cached entries of the kernel. With the pool, they take about 100 MB.
CACHED_ENTRIES = 20_000_000

# Entries read in the whole search, which comes to about three seconds.
TIED_WORK = 1.2e10

# Small grids need no more steps than this, though they could afford them.
TIED_STEPS = 5_000

# A step's overhead takes about as long as reading so many points.
STEP_POINTS = 20_000

# Weighing one point for one leaving trial takes about as long as reading so many entries.
POINT_WORK = 4

# Trials that may leave in a step. Each costs a pass over the pool.
LEAVING = 6

# The last so many points to leave may not come back yet.
RECENT = 10

# The most steps for which a new trial stays. No one value suits every grid, so they take turns.
TENURES = (3, 2, 8)

# The steps in each turn.
TENURE_STEPS = 150

# Noise, as a share of a point's curvature, that breaks ties and is above single precision.
TIE_NOISE = 1e-4
