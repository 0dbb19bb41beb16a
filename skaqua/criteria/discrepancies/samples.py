"""How many rows stand for a table in a loss, and how many are candidates."""

from skaqua.criteria.discrepancies.discrepancy import PROBES
from skaqua.criteria.preparation.inputs import Columns

# A larger table is approximated by a sample of so many rows. A model of the table, such as a
# placement or a pilot, is fitted to no more.
SAMPLE_ROWS = 50_000

# A wide table's sample has so many entries at most, to keep its coordinates under 1 GB.
SAMPLE_ENTRIES = 6_000_000

# But any sample has so many rows for each selected one.
SAMPLE_FACTOR = 10

# The least number of candidates, and that for each selected row. More hardly lower a loss.
POOL_ROWS = 10_000
POOL_FACTOR = 4


def sample_size(columns: Columns, size: float, wanted: float = 0) -> int:
    """Return how many rows stand for a table, for a selection of this size."""
    affordable = min(max(SAMPLE_ROWS, wanted), SAMPLE_ENTRIES / columns.width)
    return int(max(affordable, SAMPLE_FACTOR * size, PROBES))


def pool_size(size: float, least: int = POOL_ROWS) -> int:
    """Return how many candidates a selection of this size gets."""
    return int(max(least, POOL_FACTOR * size))
