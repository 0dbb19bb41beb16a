"""The final check, which every selection, design and experiment passes before it is returned.

It recomputes a result from the user's own regressors by orthogonal factorisations. The search works
with whitened cross products, so an error in one route does not recur in the other.
"""

from skaqua.solvers.verification.designs import verify_design
from skaqua.solvers.verification.verdict import Claim, Verdict

__all__ = ["Claim", "Verdict", "verify_design"]
