"""The thresholds of the integer solvers, each with its reason."""

SOLVER_TOLERANCE = 1e-6  # how far a solver lets a constraint stray, relative to its limit
SCALED_GAP = 1e-3  # the model is scaled to stop at this gap, well above those tolerances
ATTEMPTS = 3  # a limit that was overspent is tightened; twice has always been enough
NEGLIGIBLE = 1e-12  # SCIP would drop a smaller coefficient itself
KEPT_DESIGNS = 20  # the model's runners-up may be best on the true criterion
STRONG_BRANCHING_STEPS = 10  # longer strong branching costs more than it saves
POLL_SECONDS = 0.05  # how soon Ctrl-C is noticed
FOREVER = 1e9  # seconds; solvers refuse an infinite time limit
