"""The thresholds of the integer solvers, each with its reason."""

# How far a solver lets a constraint stray, relative to its limit.
SOLVER_TOLERANCE = 1e-6

# The model is scaled so that the solver stops at this gap, well above its tolerances.
SCALED_GAP = 1e-3

# A limit that was overspent is tightened for another attempt. Twice is enough as a rule.
ATTEMPTS = 3

# SCIP would drop a smaller coefficient itself.
NEGLIGIBLE = 1e-12

# The model's runners-up are kept too, since one may be best on the true criterion.
KEPT_DESIGNS = 20

# Longer strong branching costs more than it saves.
STRONG_BRANCHING_STEPS = 10

# SCIP cannot be stopped while it takes in a dense quadratic term. That lasts up to so many times as
# long as writing the term's products did.
DENSE_SETUP = 6

# Ctrl-C is noticed within this time.
POLL_SECONDS = 0.05

# Seconds that stand for no time limit, since solvers refuse an infinite one.
FOREVER = 1e9
