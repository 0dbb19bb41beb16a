"""How much effort each method spends, and why. t is m(m + 1)/2."""

# "auto": when SCIP repays its time, which grows as t², and how much of it
GAP_PER_ENTRY, MAX_COLUMNS = 5e-7, 250  # with linear constraints: a gap of this times t², up to a t
COUNTS_GAP, COUNTS_COLUMNS = 1e-3, 30  # under counts alone, exchange is as good and faster
COUNTS_NODES = 30  # there, SCIP's gains come from its first heuristics
NODES_PER_GAP, NODE_RANGE = 1e5, (200, 2_000)  # more nodes where more is left to gain
FULL_NODES_COLUMNS = 21  # beyond this t, nodes are cut in proportion, as each costs more
MIP_CORE = 100  # free points, plus two a linear constraint: about what SCIP solves in a second

# "auto": fruitless exchanges to try, as (steps for each unit of gap, most steps)
PATIENCE = (1e5, 500)
REPLICATE_PATIENCE = (4e5, 3_000)  # on a symmetric grid the optimum is a rare pattern
PATIENT_PARAMETERS = 50  # beyond, steps cost more, and detours gain a hundredth of the gap
LEAST_PATIENCE, VISITS = 30, 5  # in a tiny problem, each exchange is tried about this often

# The paper's methods
MAX_IQP_POINTS = 1_000  # the IQP states a dense n×n matrix
MAX_CONIC_ENTRIES = 2_000_000  # entries of S, beyond which stating it takes minutes
MAX_MISOCP_CONES = 20_000  # the same for the cones that survive screening
NODES, MISOCP_NODES = 5_000, 20_000  # nodes, not seconds, so that results repeat
EXCHANGE_PATIENCE = 500  # as much as "auto" ever spends without replicates
FLOOR_MARGIN, LEAST_FLOOR = 2e-5, 1e-6  # the cutoff lies below the incumbent, and above 0

# The local search
BOUND_TOLERANCE = 1e-2  # its bound is loose anyway
SUPPORT = 1e-3  # a smaller weight is a trace of the interior-point method
