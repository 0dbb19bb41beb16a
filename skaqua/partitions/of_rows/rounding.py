"""Rounding a table at random, so that its sums hold and no entry is biased.

This is controlled rounding. The entries that are not whole are the edges of a graph between rows
and columns. Adding and subtracting one amount in turn around a cycle keeps every sum, and the
amount is drawn with mean 0, and large enough to make an entry whole.
"""

import numpy as np

from skaqua.core.numerics.arrays import Array

# An entry this near a whole number differs from it by floating-point error alone.
WHOLE_TOLERANCE = 1e-7


def round_table(table: Array, rng: np.random.Generator) -> Array:
    """Round each entry up or down, with the entry itself as its expected value.

    Parameters
    ----------
    table : ndarray of shape (n_rows, n_columns)
        Each row has a whole sum.
    rng : Generator

    Returns
    -------
    int ndarray of shape (n_rows, n_columns)
        The rows keep their sums, and each column's sum is rounded up or down.
    """
    floors = np.floor(table + WHOLE_TOLERANCE)
    fractions = table - floors
    # One more row makes the columns' sums whole too, so that every edge is on a cycle.
    fractions = np.vstack([fractions, -fractions.sum(axis=0) % 1])
    graph = _FractionGraph(fractions)
    for row in range(len(fractions)):
        while graph.next_edge(row) is not None:
            graph.shift(graph.find_cycle(row), rng)
    rounded = np.rint(graph.values).reshape(fractions.shape)
    return (floors + rounded[:-1]).astype(np.intp)


class _FractionGraph:
    """The nodes are a table's rows and then its columns. An edge is an entry's flat position."""

    def __init__(self, fractions: Array) -> None:
        self.n_rows, self.n_columns = fractions.shape
        self.values: list[float] = fractions.ravel().tolist()
        edges = np.arange(fractions.size).reshape(fractions.shape)
        self._edges: list[list[int]] = [line.tolist() for line in (*edges, *edges.T)]

    def next_edge(self, node: int, other_than: int | None = None) -> int | None:
        """Return an edge at a node that is not yet whole, and forget those that are."""
        edges = self._edges[node]
        for place in reversed(range(len(edges))):
            edge = edges[place]
            if not WHOLE_TOLERANCE < self.values[edge] < 1 - WHOLE_TOLERANCE:
                del edges[place]
            elif edge != other_than:
                return edge
        return None

    def find_cycle(self, node: int) -> list[int]:
        """Walk from a node until the path meets itself, and return the edges of that cycle."""
        path: list[int] = []
        reached_after: dict[int, int] = {}
        edge = None
        while node not in reached_after:
            reached_after[node] = len(path)
            edge = self.next_edge(node, other_than=edge)
            if edge is None:
                # Only floating-point error leaves a dead end, so its edge is as good as whole.
                self.values[path[-1]] = round(self.values[path[-1]])
                return []
            path.append(edge)
            row, column = divmod(edge, self.n_columns)
            node = self.n_rows + column if node == row else row
        return path[reached_after[node] :]

    def shift(self, cycle: list[int], rng: np.random.Generator) -> None:
        """Move a cycle's even edges one way and its odd edges the other, until one is whole."""
        if not cycle:
            return
        even = [self.values[edge] for edge in cycle[::2]]
        odd = [self.values[edge] for edge in cycle[1::2]]
        room_up = min(1 - max(even), min(odd))
        room_down = min(min(even), 1 - max(odd))
        goes_up = rng.random() * (room_up + room_down) < room_down
        amount = room_up if goes_up else -room_down
        for edge in cycle[::2]:
            self.values[edge] += amount
        for edge in cycle[1::2]:
            self.values[edge] -= amount
