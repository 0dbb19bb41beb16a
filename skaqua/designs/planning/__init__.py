"""The search behind `design_experiment`, in three steps.

`region` surveys the factors, `on_grid` chooses the runs among candidates, and `off_grid` moves them
to a local optimum. The files here combine the steps. A `domain` holds what they share, and
`factor_planner` starts from one `grid_search` or from a `multistart` of short walks.
"""
