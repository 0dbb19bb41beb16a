"""What is learnt of the factors before any search.

The `survey` gathers it: a sample of the allowed region, a probe of each continuous factor's curve,
and the mean of ffᵀ.
"""
