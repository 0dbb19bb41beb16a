"""The tolerances of designs and experiments. A number that sets effort is beside its mechanism."""

# Shares that miss a bound or a sum of 1 by less than this do so by rounding alone.
SHARE_ROUNDING = 1e-12

# Levels that agree to this many decimals, relative to the largest, differ by rounding alone.
LEVEL_DECIMALS = 9

# The relative error of HiGHS's optimum.
SOLVER_ROUNDING = 1e-6

# That of a sum or a quotient of weights.
WEIGHT_ROUNDING = 1e-12

# A direction in which the scaled regressors vary less than this is a rounding error.
RANK_TOLERANCE = 1e-9

# A regressor that varies by less than this share of its size is constant.
CONSTANT_TOLERANCE = 1e-13

# A value is single if the rule forbids those that are this share of the range away.
NEIGHBOURHOOD = 1e-9

# Levels nearer each other than this share of the curve's scale are one level.
SAME_LEVEL = 1e-9

# How far a point may lie outside its region, as a share of a coordinate's range.
REGION_TOLERANCE = 1e-9

# A plan passes the test if the exchanges gain less than this share of its value.
PASSING_GAIN = 1e-5

# A single exchange or climb that gains less than this share is not worth making.
LEAST_GAIN = 1e-7

# A climb goes on until its steps gain no more than rounding errors.
CLIMB_TOLERANCE = 1e-12

# Points stay on the grid unless moving them gains this share of the value.
LEAST_REFINED_GAIN = 1e-9

# A coded column is in the model's span, or a column is a power, to within this share of its size.
CODING_TOLERANCE = 1e-7

# A regressor that varies less than this over the runs, in coded units, is constant.
CONSTANT_SPREAD = 1e-12
