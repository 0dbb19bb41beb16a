"""The independent streams of random numbers that one seed gives."""

from enum import IntEnum


class Stream(IntEnum):
    """Each use of chance has a stream of its own, so that none is correlated with another."""

    WORKING_SET = 1
    RANDOM_START = 2
    REFERENCE_SAMPLE = 3
    PROBES = 4
    POOL = 5
    SPECTRUM = 6
    TIES = 7
    CELLS = 108
    DIRECTIONS = 109
    PILOT = 110

    def seed(self, seed: int) -> int:
        """Return this stream's seed, given that of the whole fit."""
        return seed + self.value
