"""Choosing runs among candidates.

The `levels` make a grid. It is searched as a `listing`, as a table of settings is, or by
`coordinates` under the `uniform_bound`.
"""
