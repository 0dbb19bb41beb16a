"""How much effort each method spends, and why."""

# ---- "auto". The rest of its effort is set by the route. ----

# Free points, beside two for each linear constraint: about what SCIP solves in a second.
MIP_CORE = 100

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
