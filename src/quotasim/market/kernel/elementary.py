"""The exponential and the logarithm for vectors, which the C library cannot take.

Single numbers go the same way, so that both give the same bits. Each is good to a few units in the last place.
"""

import math

import numpy as np

from quotasim.market.kernel.compiling import inlined
from quotasim.market.kernel.vectors import Each, digits_of, from_digits, greater, polynomial, rounded, whole

_LOG_2 = math.log(2)
_LOG_2_HIGH, _LOG_2_LOW = 0.693359375, -2.1219444005469058e-4  # so that a whole multiple of the first is exact
_ROOT_OF_HALF = int(np.sqrt(0.5).view(np.int64))
_exp_near_zero = polynomial([1 / math.factorial(n) for n in range(14)])
_twice_atanh = polynomial([2 / (2 * n + 1) for n in range(11)])  # over its argument, as a series in the square


@inlined
def exp(x: Each) -> Each:
    """For x up to 709. Below −708 it stays at e^−708."""
    x = greater(x, -708.0)
    doublings = rounded(x * (1.0 / _LOG_2))
    rest = x - doublings * _LOG_2_HIGH - doublings * _LOG_2_LOW
    return from_digits(digits_of(_exp_near_zero(rest)) + (whole(doublings) << 52))


@inlined
def log(x: Each) -> Each:
    """For finite x from 2^−1022 on. At 0 it gives −709."""
    doublings = (digits_of(x) - _ROOT_OF_HALF) >> 52
    rest = from_digits(digits_of(x) - (doublings << 52))
    ratio = (rest - 1.0) / (rest + 1.0)
    return doublings * _LOG_2 + ratio * _twice_atanh(ratio * ratio)
