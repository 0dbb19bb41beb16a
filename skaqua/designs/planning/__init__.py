"""The search behind `design_experiment`.

A `survey` probes each factor and chooses its `levels`. The runs are then chosen from a `listing` of
the settings, or coordinate by coordinate, and `polishing` moves them off the grid.
"""
