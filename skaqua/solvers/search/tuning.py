"""The thresholds of the integer steps, each with its reason."""

# Cores and incumbents
EXCHANGE_CORE = 2_000  # free points in an exchange; more slow each step and are seldom used
CORES, CORE_PATIENCE = 5, 60  # a fresh core helps more than a long search on a stale one
TIED = 1e-4  # of a row's worth: a smaller reduced cost is the relaxation's own error
SHUFFLE = 2  # the power of a uniform factor that mixes the leaders, and still favours them
RANK_BLEND = 1e-2  # so little of the relaxation that the missing directions stand out
CORE_GAIN = 0.05  # of the gap: a core that gains less is the last
FIRST_PATIENCE = 10  # enough for an exchange that only tidies a start
LOOSE_TOLERANCE, START_GAP = 0.05, 1e-3  # for a design that is only a start, and its relaxation
PROGRESS = 1e-12  # a smaller relative gain is a rounding error
RECORD = 1e-10  # the same for a gain that is predicted by an update formula
MOVED, NEARLY_WHOLE = 1e-3, 1e-9  # a weight this far from an integer is fractional; is not
MIP_GAP_SHARE, LEAST_MIP_GAP = 0.1, 1e-7  # the model is maximised well within the tolerance
LIKENESS_BITS = 24  # random half-spaces: enough to tell thousands of directions apart
APART_BATCH = 500  # points whose conflicts are listed at once; their number is quadratic in it

# Finding a feasible design with SCIP
FIRST_CORE, CORE_GROWTH = 300, 5  # most requests are met on the first, in a fraction of a second
CORE_NODES, LAST_NODES = 500, 20_000  # a wider core is a better bet than a longer search
FEASIBILITY_GAP = 1e-2  # any feasible design will do
MAX_WIDENED_ROWS = 300_000  # stating more rows to SCIP takes minutes

# Exchange
PAIRS = 8_000  # exchanges weighed in a step: their arithmetic about equals the step's overhead
PAIR_ENTRIES = 1_000_000  # pairs times linear constraints, which keeps the fines in the cache
LEAVING_SHARE = 0.7  # fewer points are listed to leave than to enter, as fewer can
CHECKED, CHECK_COST = 8, 2  # estimates judged on the true criterion, and the steps that is worth
STEP_ENTRIES = 50_000  # fines that take as long as the rest of a step
STALL, KICKS = 12, (2, 8)  # after so many fruitless steps, a few random exchanges restart it
ENTRY_TENURE, EXIT_TENURE = 4, 2  # the most further steps for which a move cannot be undone
TENURE_SHARE = 3  # at most one in so many entering points is taboo
TABOO = 1e6  # outweighs any gain, but leaves a move when all are taboo
PRICE_SHARE, LEAST_PENALTY = 0.5, 1e-3  # a penalty may fall below the price, but never to 0
FIRST_PENALTY, LAST_PENALTY = 4, 1e9  # the first, as a multiple of the least, is twice the price
PENALTY_RISE, PENALTY_FALL = 1.5, 0.8  # the search then spends a third of its steps infeasible
REPAIR_PATIENCE = 60  # steps without a smaller breach, after which SCIP is the better bet
REPAIR_GRACE = 0.3  # seconds past the deadline in which to find a first feasible design

# Gains
RANK_RIDGE = 1e-7  # makes singular designs comparable, so that exchanges can mend their rank
UPDATED_PARAMETERS = 24  # with fewer, a new factorisation costs no more than two corrections
UPDATES = 128  # corrections, after which they cost about as much as the factors do
HELD_PARAMETERS, FOLDS = 256, 30  # from so many, the kernels are held, and corrected so often
SAFE_GROWTH = 1e-6  # a correction that changes the determinant by more loses too many digits
KERNEL_RIDGE, NEW_DIRECTION = 1e-4, 5  # RANK_RIDGE for such corrections; a leverage that needs it
CHECKED_PARAMETERS = 40  # with more, judging single exchanges on the criterion is too slow
KERNEL_ANCHORS, KERNEL_RESPONSES = 20, 4_000  # the model is then trusted, on so many responses
LOST_RANK = 1e-9  # a determinant that falls to this share is 0 but for rounding

# Pairs of exchanges, for exact totals
PAIRED_ROWS = 200  # on fewer rows SCIP settles exact totals at once, and pairs are too few
LISTED_EXCHANGES, LISTED_PAIRS = 100_000, 30_000  # a step then takes some tens of milliseconds
KEY_ROUNDING = (
    1e-10  # keys are sums of a few numbers near 1; a false match fails the check after it
)
PAIR_STEPS, NEAR_PAIRS = 150, 20  # the walk's length, and one in so many pairs is a step of it
PAIR_ROUNDS, CHECKED_PAIRS = 25, 40  # the gains are spent by then

# Descent on a loss
ANCHORS, ROWS_PER_ANCHOR = 60, 80  # the loss levels off after so many, plus one for so many rows
MODEL_PAIRS = 10_000  # a model on more points costs more to factorise than it gains
TRUSTED_SHARE, SHRINK, FAILURES = 8, 3, 3  # an eighth of the rows move at one anchor, then fewer
MODEL_PATIENCE, CONSTRAINED_PATIENCE = 2, 20  # only linear constraints make detours worthwhile
TIED_NODES, TIED_GAP = 20, 1e-2  # SCIP need only show a way out of a tied start
LEAST_GAIN = 1e-4  # a smaller relative gain does not repay another anchor
FEW_ROWS, POLISH_PATIENCE = 6, 90  # with so few rows a parameter, the model is a poor judge
FEW_POINTS = 60  # on so few, exchange on the loss itself is cheap, and finds the optimum as a rule
SWEEPS, SWEEP_PATIENCE = 8, 3  # later sweeps gain under a hundredth
SWEEP_BATCH, SWEEP_RIVALS = 64, 192  # selected points in a batch, and the rivals that they bring
SWEPT_BATCHES = 32  # a third of a second's worth; a design that needs more is good already

# Tabu search over tied points
FEW_TIES = 200  # exchange weighs every pair among so few, and needs no help
TIED_PARAMETERS = 100  # with more, the steps would be too few to find a pattern
TIED_GAP_WORTH, WIDE_GAP = 1e-3, 1e-2  # a smaller gap gets no steps, and from the larger on, all
TIED_ENTRIES, CACHED_ENTRIES = 2_500_000, 20_000_000  # of the pool and of its kernel: 100 MB in all
TIED_WORK, TIED_STEPS = 1.2e10, 5_000  # about three seconds at most; small grids need fewer steps
STEP_POINTS, POINT_WORK = 20_000, 4  # a step's overhead in points, and a point's cost in regressors
LEAVING, RECENT = 6, 10  # trials that may leave in a step, and points that may not come back yet
TENURES, TENURE_STEPS = (3, 2, 8), 150  # steps for which a new trial stays, each tried for a while
TIE_NOISE = 1e-4  # of a point's own curvature: breaks ties, and is above single precision

# Search by coordinates. Work is in the neighbours' entries, and comes to about four seconds
MODEL_WORK, STEP_OVERHEAD = 4e9, 100_000  # on the model, and what a step costs whatever its size
TRUE_WORK, TRUE_OVERHEAD, TRUE_PASSES = 1e10, 2e6, 40  # on the criterion; passes beside the product
ROUND_STEPS, ROUNDS = (
    12,
    20,
)  # steps for each entry of the design, after which a new start is better
COORDINATE_TENURE = (3, 12)  # steps for which a changed entry stays
NOISE_DRAWS = 7  # tables of random numbers that break ties in turn
