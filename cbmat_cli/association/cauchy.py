"""The Cauchy combination of dependent p-values."""

import math
from collections.abc import Sequence

# A p-value of 1 is a Cauchy variate of minus infinity, which would cancel any signal in the others.
# Capped here, the most that one can take off is 32, against 127,000 for p = 2.5e-6.
_LARGEST = 0.99
_LOG_TINY = math.log(1e-15)


def cauchy_combine(log_ps: Sequence[float], relative_errors: Sequence[float]) -> tuple[float, float]:
    """The combined log p with equal weights, and the relative error that it inherits (at most, if they correlate)."""
    smallest = min(log_ps)
    shares = [math.exp(smallest - log_p) for log_p in log_ps]
    error = sum(share * own for share, own in zip(shares, relative_errors, strict=True)) / sum(shares)
    if smallest < _LOG_TINY:  # cot(pi p) is 1 / (pi p), so this is the harmonic mean
        return smallest + math.log(len(log_ps) / sum(shares)), error
    mean = sum(1 / math.tan(math.pi * min(math.exp(log_p), _LARGEST)) for log_p in log_ps) / len(log_ps)
    return math.log(math.atan2(1, mean) / math.pi), error
