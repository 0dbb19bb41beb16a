"""Improving a plan off the grid.

`climb_and_exchange` alternates two moves. Its climb is a `gradient_ascent` of all the runs, on a
`regressor_expansion` that stands in for the formula. `refine_design` uses the ascent alone.
"""
