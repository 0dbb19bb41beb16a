"""From a problem to a checked design. `solve` runs these stages in turn.

presolve       Whitens, merges and clips the problem.
relaxation     Finds the best fractional weights, and proves the bound.
methods        Goes from there to an integer design, or lowers a loss from a random one.
search, mip    The moves and the integer solvers that those use. `search.route` chooses among them.
verification   Recomputes the constraints and the value from the table's own rows.

`diagnosis` explains why no design is feasible.
"""
