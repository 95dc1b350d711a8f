"""exp and log with no branch and no call, so that a loop that holds them is vectorised.

They are good to about one unit in the last place.
"""

import math

import numpy as np

# The first has 32 bits, so that its product with an exponent is exact.
LOG_2_HIGH, LOG_2_LOW = 2977044471 / 2**32, 1.9082149292705877e-10
ROUNDER = 1.5 * 2.0**52  # Added to a small number, it leaves the nearest integer in the last bits.
ROUNDER_BITS, ONE_BITS, ROOT_HALF_BITS = np.array([ROUNDER, 1.0, 0.5**0.5]).view(np.uint64)
FRACTION_WIDTH, FRACTION_MASK = np.uint64(52), np.uint64(2**52 - 1)
EXP_SERIES = tuple(1 / np.cumprod(np.arange(2.0, 14))[::-1])  # From 1/13! to 1/2!.
ATANH_SERIES = tuple(2 / np.arange(21.0, 1, -2))


def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """An even number of them, highest power first. Two chains halve the wait of Horner's rule."""
    odd, even, square = coefficients[0], coefficients[1], x * x
    for k in range(2, len(coefficients), 2):
        odd, even = odd * square + coefficients[k], even * square + coefficients[k + 1]
    return odd * x + even


def power_of_two(whole: float) -> float:
    bits = np.float64(whole + ROUNDER).view(np.uint64) << FRACTION_WIDTH
    return np.uint64(bits + ONE_BITS).view(np.float64)


def one_exp(x: float) -> float:
    """2^k * exp(r), with r = x - k*log(2) at most log(2)/2 in size."""
    x = -750.0 if x < -750 else 750.0 if x > 750 else x  # NaN passes.
    k = np.rint(x * (1 / math.log(2)))
    r = x - k * LOG_2_HIGH - k * LOG_2_LOW
    series = polynomial(EXP_SERIES, r)
    half = np.floor(k / 2)  # Two factors reach subnormal numbers and infinity.
    return (1 + (r + r * r * series)) * power_of_two(half) * power_of_two(k - half)


def one_log(x: float) -> float:
    """k*log(2) + 2*atanh(f/(2 + f)), where x = 2^k * (1 + f) and 1 + f is within sqrt(2) of 1."""
    is_subnormal = x < 2.0**-1022
    bits = np.float64(x * (2.0**54 if is_subnormal else 1.0)).view(np.uint64)
    bits += ONE_BITS - ROOT_HALF_BITS
    k = np.uint64((bits >> FRACTION_WIDTH) + ROUNDER_BITS).view(np.float64) - ROUNDER
    k -= 1023.0 + 54.0 if is_subnormal else 1023.0
    f = np.uint64((bits & FRACTION_MASK) + ROOT_HALF_BITS).view(np.float64) - 1
    s = f / (2 + f)
    series = s * s * polynomial(ATANH_SERIES, s * s)
    value = k * LOG_2_HIGH + (f - (s * (f - series) - k * LOG_2_LOW))
    beyond = -np.inf if x == 0 else np.nan if x < 0 else x
    return value if (x > 0) & (x < np.inf) else beyond


INLINED_FUNCTIONS = (polynomial, power_of_two, one_exp, one_log)
