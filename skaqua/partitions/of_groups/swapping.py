"""Evening out sums by swapping groups between parts, or moving one."""

from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.solvers.tolerances import MAX_STEPS, UPDATE_ROUNDING

# A step tries every swap between so many groups of each of two parts.
N_CANDIDATES = 192


# Descent ends after a run of so many steps with no gain, for each part.
TRIES_PER_PART = 10


@dataclass(frozen=True)
class Swap:
    """The groups that leave each of two parts for the other: one from each, or one in all."""

    from_first: Array
    from_second: Array


def even_out(
    vectors: Array, parts: Array, targets: Array, rng: np.random.Generator, tolerance: float = 0.0
) -> Array:
    """Lower the summed squared distance between each part's sum of vectors and its target.

    Parameters
    ----------
    vectors : ndarray of shape (n_groups, n_features)
    parts : int ndarray of shape (n_groups,)
        Each group's part at the start.
    targets : ndarray of shape (n_parts, n_features)
    rng : Generator
    tolerance : float, default=0.0
        Descent ends once every part is this near its target.

    Returns
    -------
    int ndarray of shape (n_groups,)
    """
    n_parts = len(targets)
    members = [np.flatnonzero(parts == part) for part in range(n_parts)]
    errors = np.array([vectors[groups].sum(axis=0) for groups in members]) - targets
    patience = TRIES_PER_PART * n_parts
    failures = 0
    for _ in range(MAX_STEPS * n_parts):
        costs = np.einsum("pf,pf->p", errors, errors)
        if costs.max() <= tolerance**2 or failures == patience:
            break
        first, second = _choose_pair(errors, costs, is_stuck=failures > 0, rng=rng)
        swap = _find_swap(
            vectors,
            _draw_candidates(members[first], rng),
            _draw_candidates(members[second], rng),
            errors[first] - errors[second],
        )
        if swap is None:
            failures += 1
            continue
        failures = 0
        change = vectors[swap.from_second].sum(axis=0) - vectors[swap.from_first].sum(axis=0)
        errors[first] += change
        errors[second] -= change
        members[first] = _exchange(members[first], swap.from_first, swap.from_second)
        members[second] = _exchange(members[second], swap.from_second, swap.from_first)

    parts = np.empty_like(parts)
    for part, groups in enumerate(members):
        parts[groups] = part
    return parts


def _choose_pair(
    errors: Array, costs: Array, is_stuck: bool, rng: np.random.Generator
) -> tuple[int, int]:
    """Draw a part by its cost, and pair it with its opposite, or after a failure with any other."""
    first = rng.choice(len(costs), p=costs / costs.sum())
    unlikeness = rng.random(len(costs)) if is_stuck else -errors @ errors[first]
    unlikeness[first] = -np.inf
    return int(first), int(unlikeness.argmax())


def _draw_candidates(groups: Array, rng: np.random.Generator) -> Array:
    """Draw some groups in a random order, which also breaks ties between swaps."""
    return rng.choice(groups, min(len(groups), N_CANDIDATES), replace=False)


def _find_swap(vectors: Array, first: Array, second: Array, difference: Array) -> Swap | None:
    """Return the best swap between two parts' candidates, if it gains.

    With e the first part's error less the second's, giving a for b changes the cost by
    2 e·(b − a) + 2 ‖b − a‖². A zero vector after each part's candidates stands for giving nothing.
    """
    nothing = np.zeros((1, vectors.shape[1]))
    given = np.vstack([vectors[first], nothing])
    taken = np.vstack([vectors[second], nothing])
    changes = given @ (-2 * taken.T)
    changes += (np.einsum("gf,gf->g", given, given) - given @ difference)[:, None]
    changes += np.einsum("gf,gf->g", taken, taken) + taken @ difference
    i, j = np.unravel_index(changes.argmin(), changes.shape)
    change = taken[j] - given[i]
    if change @ (change + difference) >= -UPDATE_ROUNDING * (difference @ difference):
        return None
    return Swap(from_first=first[i : i + 1], from_second=second[j : j + 1])


def _exchange(groups: Array, leaving: Array, entering: Array) -> Array:
    if len(leaving):
        groups = groups[groups != leaving[0]]
    return np.concatenate([groups, entering])
