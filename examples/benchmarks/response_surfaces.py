"""The requests of experiments.py, which the ablation also runs."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from skaqua import Continuous, design_experiment

LABELS = ["p", "q", "r"]


@dataclass(frozen=True)
class Case:
    """A full quadratic model in factors from -1 to 1, plus main effects of three-level labels."""

    name: str
    numbers: str
    size: int
    criterion: str
    labels: str = ""
    n_blocks: int = 1
    most_a_plus_b: float | None = None


CASES = [
    Case("4 factors", "abcd", 20, "D"),
    Case("4 factors", "abcd", 20, "I"),
    Case("5 factors", "abcde", 28, "D"),
    Case("5 factors", "abcde", 28, "I"),
    Case("6 factors", "abcdef", 36, "D"),
    Case("6 factors", "abcdef", 36, "I"),
    Case("mixed", "abc", 24, "D", labels="st"),
    Case("mixed", "abc", 24, "I", labels="st"),
    Case("a + b <= 0.5", "abc", 16, "D", most_a_plus_b=0.5),
    Case("a + b <= 0.5", "abc", 16, "I", most_a_plus_b=0.5),
    Case("4 blocks", "abc", 24, "D", n_blocks=4),
    Case("4 blocks", "abc", 24, "I", n_blocks=4),
]


def regressors(case, runs):
    columns = [np.ones(len(runs))]
    for name in case.numbers:
        columns += [runs[name], runs[name] ** 2]
    columns += [runs[a] * runs[b] for a, b in combinations(case.numbers, 2)]
    columns += [runs[name] == label for name in case.labels for label in LABELS[1:]]
    columns += [runs["block"] == block for block in range(2, case.n_blocks + 1)]
    return np.column_stack(columns).astype(float)


def is_allowed(case, runs):
    if case.most_a_plus_b is None:
        return np.ones(len(runs), dtype=bool)
    return runs["a"] + runs["b"] <= case.most_a_plus_b + 1e-9


def plan_case(case, seed):
    factors = dict.fromkeys(case.numbers, Continuous(-1, 1)) | dict.fromkeys(case.labels, LABELS)
    terms = [f"({' + '.join(case.numbers)})**2", *(f"I({name}**2)" for name in case.numbers)]
    return design_experiment(
        factors,
        case.size,
        model="~ " + " + ".join([*terms, *case.labels]),
        criterion=case.criterion,
        blocks=case.n_blocks if case.n_blocks > 1 else None,
        where=None if case.most_a_plus_b is None else f"a + b <= {case.most_a_plus_b}",
        random_state=seed,
    )
