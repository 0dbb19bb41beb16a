import numpy as np
import pytest

from skaqua.solvers.presolve.digits import BASE, _digits


@pytest.mark.parametrize("numbers", [[0], [1, -1], [128, -128, -129], [10**40 + 1, -7, 0]])
def test_small_digits_add_up_to_their_numbers(numbers):
    digits = _digits(numbers)
    assert np.abs(digits).max() <= BASE / 2
    rebuilt = [sum(int(d) * BASE**k for k, d in enumerate(column[::-1])) for column in digits.T]
    assert rebuilt == numbers
