"""The thresholds of verification, reporting and diagnosis, each with its reason."""

APPROXIMATE_TOLERANCE = 1e-9  # how far a total of fractional weights may stray, relatively
NEGLIGIBLE_PRICE = 1e-5  # of a typical row's worth: a trace of the interior-point method
STEP = 1e-5  # relative, for the derivative that takes a price into the full model
SHOWN_RANK, SHOWN_DECIMALS = 1e-10, 4  # for the rank and the efficiency in a message
SHOWN_DIGITS = range(7, 17)  # the fewest of these that give a limit that works
SHOWN_ROUNDING = 1e-13  # a printed limit may fall short by this, well within the tolerance

PENALTY = 1e5  # for a unit of a broken constraint: above any saving, within the LP's digits
BROKEN = 1e-7  # the LP solver's own feasibility tolerance
NO_LIMIT = 1e9  # stands for an open count, which pricing needs finite
CORE, SPARE_PER_STRATUM = 1_500, 4  # rows on which a limit that works is found in a second
ROUNDS, NODES, GAP = 20, 300, 1e-5  # an explanation should not take longer than a fit
LONG_MESSAGE = 750  # one more piece of advice would take it past 1,000 characters
