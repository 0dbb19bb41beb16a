"""Pick the most informative rows of a table under real constraints, with a proved bound."""

from importlib.metadata import version

from skaqua import plot
from skaqua.core.design import Design, Step
from skaqua.core.errors import InfeasibleError, SingularDesignError
from skaqua.criteria import (
    Criterion,
    CustomCriterion,
    IOptimal,
    Kiefer,
    Learning,
    Representative,
    Robust,
    Training,
)
from skaqua.designs.api import approximate_design, exact_design
from skaqua.designs.candidates import (
    factorial_grid,
    marginal_constraint,
    mixture_simplex,
    symmetry_constraint,
)
from skaqua.designs.experiment import Continuous, Experiment, design_experiment
from skaqua.designs.refinement import RefinedDesign, refine_design
from skaqua.estimators.evaluation import Evaluation
from skaqua.estimators.meta import SubsampledEstimator
from skaqua.estimators.questions.path import subsample_path
from skaqua.estimators.sampler import OptimalSampler
from skaqua.estimators.subsampler import OptimalSubsampler
from skaqua.partitions.drop_in import train_test_split
from skaqua.partitions.sampling import Estimate, ProbabilitySample, probability_sample
from skaqua.partitions.splitters import (
    RepresentativeKFold,
    representative_parts,
    representative_split,
)
from skaqua.released_paths import register_released_paths
from skaqua.tables.constraints import Exclude, Include, Mean, Strata, Total
from skaqua.tables.constraints.base import Constraint
from skaqua.tables.constraints.spacing import Spacing

register_released_paths()

__version__ = version("skaqua")

__all__ = [
    "Constraint",
    "Continuous",
    "Criterion",
    "CustomCriterion",
    "Design",
    "Estimate",
    "Evaluation",
    "Exclude",
    "Experiment",
    "IOptimal",
    "Include",
    "InfeasibleError",
    "Kiefer",
    "Learning",
    "Mean",
    "OptimalSampler",
    "OptimalSubsampler",
    "ProbabilitySample",
    "RefinedDesign",
    "Representative",
    "RepresentativeKFold",
    "Robust",
    "SingularDesignError",
    "Spacing",
    "Step",
    "Strata",
    "SubsampledEstimator",
    "Total",
    "Training",
    "approximate_design",
    "design_experiment",
    "exact_design",
    "factorial_grid",
    "marginal_constraint",
    "mixture_simplex",
    "plot",
    "probability_sample",
    "refine_design",
    "representative_parts",
    "representative_split",
    "subsample_path",
    "symmetry_constraint",
    "train_test_split",
]
