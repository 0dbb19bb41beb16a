"""From a table to a problem, in three steps.

`io` opens the table. `reading` passes over it once, through the `features` and the `constraints`.
`stating` then makes the problem of what was read.
"""
