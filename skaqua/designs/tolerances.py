"""The tolerances of designs and experiments. A number that sets effort is beside its mechanism."""

# Levels that agree to this many decimals, relative to the largest, differ by rounding alone.
LEVEL_DECIMALS = 9

# A direction in which the scaled regressors vary less than this is a rounding error.
RANK_TOLERANCE = 1e-9

# A regressor that varies by less than this share of its size is constant.
CONSTANT_TOLERANCE = 1e-13

# Values of a factor that differ by less than this share of its range, or of its curve's scale,
# cannot be told apart.
RESOLUTION = 1e-9

# Values that differ by less than this share are one local optimum.
SAME_VALUE = 1e-5

# A single exchange or climb that gains less than this share is not worth making.
LEAST_GAIN = 1e-7

# A coded column is in the model's span, or a column is a power, to within this share of its size.
CODING_TOLERANCE = 1e-7
