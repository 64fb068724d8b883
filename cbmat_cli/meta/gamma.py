"""The upper tail of a Gamma distribution and its inverse, in logs, beyond the smallest double."""

import math

from scipy import special

_LOG_SMALLEST = -600.0


def log_gamma_tail(shape: float, x: float) -> float:
    if (p := special.gammaincc(shape, x)) > math.exp(_LOG_SMALLEST):
        return math.log(p)
    return (shape - 1) * math.log(x) - x - math.lgamma(shape) - math.log1p((1 - shape) / x)


def gamma_quantile(shape: float, log_p: float) -> float:
    x = float(special.gammainccinv(shape, math.exp(max(log_p, _LOG_SMALLEST))))
    if log_p < _LOG_SMALLEST:
        for _ in range(5):  # this far out, the log tail falls by about 1 for each unit
            x += log_gamma_tail(shape, x) - log_p
    return x
