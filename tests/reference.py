"""Plain, slow versions of things, written without skaqua's machinery, for tests to compare with."""

import itertools
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
WINE = ROOT.parent / "shared" / "data" / "wine_reviews.csv.gz"
needs_wine = pytest.mark.skipif(not WINE.exists(), reason="the wine reviews are not distributed")


def slow(*values):
    """Return a case of a parametrised test that only `pytest -m slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def with_intercept(X):
    return np.column_stack([np.ones(len(X)), np.asarray(X, dtype=float)])


def normal_rows(n, p, seed=0):
    """Standard normal columns with correlation 0.5."""
    rng = np.random.default_rng(seed)
    return (rng.normal(size=(n, p)) + rng.normal(size=(n, 1))) / np.sqrt(2)


def phi(M, p, L=None):
    """Kiefer's Φp⁺ of one matrix or a stack, or with L the I-criterion. 0 where singular."""
    if L is not None:
        root = np.linalg.inv(np.linalg.cholesky(L))
        M = root @ M @ root.T
    eigenvalues = np.linalg.eigvalsh(M)
    regular = eigenvalues[..., 0] > 1e-10 * np.maximum(eigenvalues[..., -1], 1e-300)
    eigenvalues = np.where(regular[..., None], eigenvalues, 1.0)
    if p == 0:
        return regular * np.exp(np.log(eigenvalues).mean(axis=-1))
    return regular * np.mean(eigenvalues ** -float(p), axis=-1) ** (-1 / p)


def named_phi(M, criterion, F):
    """The value of "D", "A", "I" or a Kiefer object, for candidates F."""
    if criterion == "I":
        flat = F.reshape(-1, F.shape[-1])
        return phi(M, 1, flat.T @ flat / len(F))
    return phi(M, {"D": 0, "A": 1}[criterion] if isinstance(criterion, str) else criterion.p)


def informations(F, weights):
    F = F if F.ndim == 3 else F[:, None]
    return np.einsum("...i,ira,irb->...ab", weights, F, F)


def all_weights(n, most=1):
    return np.array(list(itertools.product(range(most + 1), repeat=n)), dtype=float)[1:]


def quadratic_model(points):
    x = np.asarray(points, dtype=float)
    pairs = itertools.combinations_with_replacement(range(x.shape[1]), 2)
    return np.column_stack([with_intercept(x), *(x[:, a] * x[:, b] for a, b in pairs)])
