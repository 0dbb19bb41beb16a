"""The thresholds of the presolve, each with its reason."""

SAMPLE_ROWS = 3_000  # enough to seed the pool and to show the scale of each constraint
FEASIBILITY_TOLERANCE = 1e-11  # the rounding error of a long sum, relative to its limit
RANK_TOLERANCE = 1e-7  # scaled singular values this far below the largest are rounding errors
GRAM_RESOLUTION = 1e-6  # eigenvalues that span more have lost digits, so the Gram is formed again
MAX_DISTINCT = 200_000  # with more distinct rows, ties cannot flood a working set
MERGE_SHARE = 0.9  # merging repays its passes if at most this share of a sample is distinct
HUGE = 1e3  # a coefficient is cut to this multiple of what decides, so it stays out of fractions
UNLIMITED_HUGE = 1e9  # in typical units, where no limit gives a scale: what solvers can still add
ROWS_PER_KIND = 16  # so that the sample leaves next to no label short of rows
