"""The learning criterion: the next batch to label, given the labels so far."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.streams import Stream
from skaqua.core.numerics.whitening import Centring
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import fetch
from skaqua.criteria.base import Needs, Preparation, UseOfY
from skaqua.criteria.i_optimal import IOptimal
from skaqua.criteria.information import Criterion, InformationGoal
from skaqua.criteria.learned.beliefs import Beliefs, ClassPilot, NumberPilot
from skaqua.criteria.learned.copies import information_shares, unseen_rows
from skaqua.criteria.learned.regressors import LearnedRegressors, Standardiser, no_beliefs
from skaqua.criteria.piloting.pilots import check_pilot
from skaqua.criteria.preparation.inputs import Candidates, RegressionModel, Target

# The batch is chosen from so many rows, and the table is seen through so many. A whole large table
# offers more outliers, and gave worse batches.
POOL_ROWS = 2_500

# With fewer labels, a pilot would only mislead.
LEAST_LABELS = 10


@dataclass(frozen=True)
class Learning(Criterion):
    """The next rows to label for a flexible model. y is missing where a row has no label yet.

    Only such rows are selected, and the labelled ones are rows in hand. With no y, few labels or
    one class so far, the batch rests on the features alone.

    This is Bayesian I-optimality in regressors that a kernel and a pilot give. The proved bound is
    of that design criterion, and not of any model's test error. On a table of over 2,500
    unlabelled rows, it holds among the rows of a random pool, which has what the constraints need.

    Parameters
    ----------
    pilot : estimator, optional
        A regressor for numbers, or a classifier for classes. It is cloned, and gets the
        standardised features, with an indicator for each category. The default is a small forest
        of extremely randomised trees. A forest or a bagged model also shows where it is unsure.
    """

    pilot: Any = None

    def __post_init__(self) -> None:
        check_pilot(self.pilot)

    @property
    def needs(self) -> Needs:
        return Needs(y=UseOfY.LABELS_SO_FAR)

    @property
    def follows_weights(self) -> bool:
        return True

    def prepare(self, table: Candidates, target: Target | None) -> Preparation:
        # Each round gets a pool of its own, since an old one has lost its best rows.
        seed = (table.seed + len(table.in_hand)) % 2**31

        columns = table.columns()
        sampled = columns.sample(POOL_ROWS, Stream.REFERENCE_SAMPLE.seed(seed))
        raw_sample = columns.by_weight(columns.matrix(sampled), sampled, POOL_ROWS)
        standardise = Standardiser.fit(raw_sample, columns.is_number, seed)
        sample = standardise(raw_sample)
        in_hand = columns.map(standardise, table.in_hand) if len(table.in_hand) else sample[:0]

        pilot = self._fit_pilot(in_hand, table.in_hand, target, seed)
        regressors = LearnedRegressors(sample, pilot, seed)
        spread = float(np.sqrt(sample.var(axis=0).sum()))

        def rate(pool: FeasibleSet) -> tuple[Points, Array, Array]:
            points = fetch(pool.observations)
            features = columns.map(standardise, points.ids)
            return points, features, information_shares(points, features, in_hand, spread, pool)

        pool = table.pool(POOL_ROWS, seed)
        points, candidates, shares = rate(pool)
        n_unlabelled = len(columns.rows) - len(in_hand)
        if len(points) < n_unlabelled and np.median(shares) < 1:
            # Where most rows are copies, a random pool misses the rare ones that are not.
            pool = table.pool(POOL_ROWS, seed, unseen_rows(columns, table.in_hand, POOL_ROWS, seed))
            points, candidates, shares = rate(pool)
        F = regressors(candidates) * np.sqrt(shares)[:, None]

        m = F.shape[1]
        model = RegressionModel(
            Centring(np.zeros(m)),
            prior=np.eye(m),
            earlier_runs=_information_root(regressors, in_hand),
            moments_root=regressors.moments_root,
            is_ridged=True,
            in_hand=table.in_hand,
        )
        remarks = [] if target is None else [target.describe()]
        if len(points) < n_unlabelled:
            remarks.append(f"The proof is of a pool of {len(points):,} unlabelled rows.")
        return Preparation(
            pool.on(replace(points, F=F[:, None])),
            InformationGoal(IOptimal(), model),
            remarks=lambda ids: remarks,
        )

    def _fit_pilot(
        self, features: Array, ids: Array, target: Target | None, seed: int
    ) -> Callable[[Array], Beliefs]:
        """Fit a pilot to each column of y that varies, given the features of the rows in hand."""
        labelled = ids[:0] if target is None else target.present(ids)
        if target is None or len(labelled) < LEAST_LABELS:
            return no_beliefs
        features = features[np.searchsorted(ids, labelled)]
        values = target.dense(labelled)
        pilots: list[Callable[[Array], Beliefs]] = []
        for number, labels in enumerate(target.classes):
            y = values[:, target.origin == number]
            if not np.ptp(y, axis=0).any():
                continue
            if labels is None:
                pilots.append(NumberPilot(self.pilot, features, y[:, 0], seed))
            else:
                pilots.append(ClassPilot(self.pilot, features, y.argmax(axis=1), labels, seed))
        if not pilots:
            return no_beliefs
        return lambda rows: Beliefs.of_all([pilot(rows) for pilot in pilots])


def _information_root(regressors: LearnedRegressors, features: Array) -> Array | None:
    """Return a root of the information of the rows in hand, which are taken a block at a time."""
    root = None
    for start in range(0, len(features), POOL_ROWS):
        block = regressors(features[start : start + POOL_ROWS])
        root = np.asarray(np.linalg.qr(block if root is None else np.vstack([root, block]), "r"))
    return root
