"""Integer programs: SCIP called directly, and the paper's forms through CVXPY."""
