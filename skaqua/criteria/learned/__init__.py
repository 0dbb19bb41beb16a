"""The regressors that the learning criterion learns from a table and its labels so far."""
