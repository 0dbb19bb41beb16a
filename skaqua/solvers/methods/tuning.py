"""How much effort each method spends, and why.

For m parameters, the quadratic model has t = m(m + 1)/2 columns, and SCIP's time grows as t².
"""

# ---- "auto": SCIP under counts alone ----

# Below this optimality gap, exchange is as good as SCIP and faster.
COUNTS_GAP = 1e-3

# The same holds beyond this t.
COUNTS_COLUMNS = 30

# There, SCIP's gains come from its first heuristics.
COUNTS_NODES = 30

# ---- "auto": SCIP under linear constraints ----

# SCIP repays its time from an optimality gap of this times t².
GAP_PER_ENTRY = 5e-7

# Beyond this t, it never does.
MAX_MIP_COLUMNS = 250

# Nodes for each unit of the optimality gap: more where more is left to gain.
NODES_PER_GAP = 1e5

# With fewer nodes the root is most of the cost, and more seldom find anything.
NODE_RANGE = (200, 2_000)

# Beyond this t the nodes are cut in proportion, since each costs more.
FULL_NODES_COLUMNS = 21

# Free points, beside two for each linear constraint: about what SCIP solves in a second.
MIP_CORE = 100

# ---- "auto": fruitless exchanges to try ----

# Steps for each unit of the optimality gap.
PATIENCE_PER_GAP = 1e5

# Longer searches seldom gain anything.
MAX_PATIENCE = 500

# Points that may repeat are as a rule a symmetric grid, where the optimum is a rare pattern.
REPLICATE_PATIENCE_PER_GAP = 4e5

# The most steps there, for the same reason.
MAX_REPLICATE_PATIENCE = 3_000

# Beyond so many parameters, steps cost more, and detours gain a hundredth of the optimality gap.
PATIENT_PARAMETERS = 50

# Enough steps to try random exchanges twice.
LEAST_PATIENCE = 30

# In a tiny problem, each possible exchange is tried about this often.
VISITS = 5

# ---- The paper's methods ----

# The IQP states a dense matrix with a row and a column for each point.
MAX_IQP_POINTS = 1_000

# Entries of the model's factor, beyond which stating it takes minutes.
MAX_CONIC_ENTRIES = 2_000_000

# The same for the cones that survive screening.
MAX_MISOCP_CONES = 20_000

# The limit for each quadratic model. It is in nodes, not seconds, so that results repeat.
NODES = 5_000

# The limit for the exact program, which is solved only once.
MISOCP_NODES = 20_000

# As much patience as "auto" ever has without replicates.
EXCHANGE_PATIENCE = 500

# The solver's cutoff lies this share below the incumbent, which is well beyond its tolerance.
FLOOR_MARGIN = 2e-5

# The least cutoff, as a share of the anchor's value. The program for A and I divides by it.
LEAST_FLOOR = 1e-6
