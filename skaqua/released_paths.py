"""The modules that released pickles and programs name, and that have since moved."""

import sys
from importlib import import_module

MOVED_MODULES = {
    "skaqua.core.criteria": "skaqua.criteria",
    "skaqua.core.objectives": "skaqua.criteria.algebra.objectives",
    "skaqua.core.points": "skaqua.core.problem.points",
    "skaqua.core.whitening": "skaqua.core.numerics.whitening",
    "skaqua.estimators.splitters": "skaqua.partitions.splitters",
}


def register_released_paths() -> None:
    """Let each old path import the module that holds its classes today."""
    for released, current in MOVED_MODULES.items():
        sys.modules[released] = import_module(current)
