"""The thresholds of the presolve, each with its reason."""

# ---- The first pass ----

# A sample of this size is enough to seed the pool and to show the scale of each constraint.
SAMPLE_ROWS = 3_000

# With this many sampled rows for each category, next to none is short of rows.
ROWS_PER_KIND = 16

# The rounding error of a running sum whose terms cancel, relative to a typical term.
SUM_DRIFT = 1e-13

# ---- Whitening ----

# Scaled singular values below this share of the largest may be rounding errors.
RANK_TOLERANCE = 1e-7

# Eigenvalues below this share of the largest have lost digits, so the Gram matrix is formed again.
GRAM_RESOLUTION = 1e-6

# ---- Merging ----

# With more distinct rows than this, ties cannot flood a working set.
MAX_DISTINCT = 200_000

# Merging repays its passes if at most this share of a sample is distinct.
MERGE_SHARE = 0.9

# ---- Clipping ----

# A coefficient is clipped at this multiple of what already decides a constraint, so that even a
# fractional design has next to no use for its row.
HUGE = 1e3

# Where no limit gives a scale, it is clipped at this many typical units, which solvers can add up.
UNLIMITED_HUGE = 1e9
