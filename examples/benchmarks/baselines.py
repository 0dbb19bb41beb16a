"""The subsampling rules that skaqua is compared with. Each returns row positions."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans
from sklearn.metrics import pairwise_distances


def with_intercept(X):
    return np.column_stack([np.ones(len(X)), X])


def normal_rows(n, p, rng):
    """Standard normal columns with correlation 0.5."""
    X = rng.standard_normal((n, p))
    X += rng.standard_normal((n, 1))
    X /= np.sqrt(2)
    return X


def leverages(X):
    centred = X - X.mean(axis=0)
    return 1 / len(X) + np.einsum(
        "ij,ij->i", centred @ np.linalg.pinv(centred.T @ centred), centred
    )


def uniform(X, size, rng):
    return rng.choice(len(X), size, replace=False)


def stratified(X, size, rng):
    """One random row from each of `size` equal slices along the first principal component."""
    scores = (X - X.mean(axis=0)) / X.std(axis=0)
    order = np.argsort(scores @ np.linalg.eigh(scores.T @ scores)[1][:, -1])
    return np.array([rng.choice(rows) for rows in np.array_split(order, size)])


def leverage_sampling(X, size, rng):
    """Rows drawn with probability proportional to leverage, for an unweighted fit."""
    chances = leverages(X)
    return rng.choice(len(X), size, replace=False, p=chances / chances.sum())


def top_leverage(X, size, rng):
    return np.argpartition(-leverages(X), size)[:size]


def iboss(X, size, rng):
    """Wang, Yang and Stufken (2019): the extremes of each column in turn, among the rows left."""
    taken = np.zeros(len(X), dtype=bool)
    counts = np.diff(np.linspace(0, size, 2 * X.shape[1] + 1).round().astype(int))
    for j, (low, high) in enumerate(counts.reshape(-1, 2)):
        left = np.flatnonzero(~taken)
        order = np.argpartition(X[left, j], [low, len(left) - 1 - high])
        taken[left[order[:low]]] = taken[left[order[len(left) - high :]]] = True
    return np.flatnonzero(taken)


def kennard_stone(X, size, rng):
    """Start from the two rows furthest apart, and keep adding the row furthest from all so far."""
    distances = pairwise_distances(X)
    chosen = list(np.unravel_index(distances.argmax(), distances.shape))
    nearest = distances[chosen].min(axis=0)
    while len(chosen) < size:
        nearest[chosen] = -1
        chosen.append(nearest.argmax())
        nearest = np.minimum(nearest, distances[chosen[-1]])
    return np.array(chosen)


def k_means(X, size, rng):
    """A different row next to each of the centres."""
    distinct = min(size, len(np.unique(X, axis=0)))
    centres = KMeans(distinct, n_init=1, random_state=rng.integers(2**31)).fit(X).cluster_centers_
    return linear_sum_assignment(pairwise_distances(np.resize(centres, (size, X.shape[1])), X))[1]


def twin(X, size, rng):
    """Vakayil and Joseph's twinning. It takes one row in a whole number, so a few may be cut."""
    import twinning

    rows = twinning.twin(
        np.ascontiguousarray(X), max(len(X) // size, 2), u1=int(rng.integers(len(X)))
    )
    return rows[:size].astype(int)
