"""One asymptotic p-value from the tests over the grid of rho. Everything is in natural logs."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from cbmat_cli.association.asymptotic.spectrum import Spectrum
from cbmat_cli.association.asymptotic.tail import log_upper_tail

_LOG_P_UNTRIMMED = math.log(0.01)  # a smaller p comes from every eigenvalue
_LOG_P_LOWER_TAIL = math.log(0.9)  # beyond it, the rough scores are poor
_SMALL_MATRIX = 24
# In normal deviates. Where a rough score is this near the exact one, the best rho's was at most 0.011 behind it.
_ROUGH_ERROR, _CLEARLY_BEHIND = 0.06, 0.04
_DRAWS = 1000  # as in the paper and the R package
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)


def best_rho(spectrum: Spectrum, grid: np.ndarray) -> tuple[float, float]:
    """The rho of the smallest p, and that log p. Traces propose it, and exact tails at its neighbours confirm it."""
    trimmed = spectrum.trimmed()
    rho, log_p = _search(trimmed, grid)
    return rho, spectrum.log_p(rho) if trimmed is not spectrum and log_p < _LOG_P_UNTRIMMED else log_p


def _is_well_approximated(spectrum: Spectrum, rough_deviate: float, log_p: float) -> bool:
    """Whether the rough scores can be trusted to rank this gene's rhos. A small gene's eigenvalues cost little."""
    is_ordinary = len(spectrum.variance) > _SMALL_MATRIX and _LOG_P_UNTRIMMED < log_p < _LOG_P_LOWER_TAIL
    return is_ordinary and abs(rough_deviate + special.ndtri_exp(log_p)) < _ROUGH_ERROR


def _search(spectrum: Spectrum, grid: np.ndarray) -> tuple[float, float]:
    if len(grid) == 1:
        return float(grid[0]), spectrum.log_p(grid[0])
    known: dict[int, float] = {}

    def log_p(index: int) -> float:
        if index not in known:
            known[index] = spectrum.log_p(grid[index])
        return known[index]

    def descend(index: int) -> int:
        while True:
            lowest = min((i for i in (index, index - 1, index + 1) if 0 <= i < len(grid)), key=log_p)
            if lowest == index:
                return index
            index = lowest

    rough = np.nan_to_num(spectrum.rough_scores(grid), nan=-np.inf)
    best = int(rough.argmax())
    if _is_well_approximated(spectrum, rough[best], log_p(best)):
        known |= dict.fromkeys(np.flatnonzero(rough < rough[best] - _CLEARLY_BEHIND).tolist(), math.inf)
    best = descend(best)
    for end in (0, len(grid) - 1):  # p can dip at both ends of the grid
        inward = 1 if end == 0 else -1
        is_rival = rough[end] >= rough[end + inward] and rough[end] > rough[best] - 0.3
        if is_rival or log_p(best) < math.log(1e-4):
            best = min(best, descend(end), key=log_p)
    return float(grid[best]), known[best]


def _log_owens_t_sum(c: float, angles: np.ndarray) -> float:
    """log of sum_j 2 T(c, tan(angles[j] / 2))."""
    ends = np.minimum(angles / 2, math.atan2(8.0, abs(c)))
    tangents = np.tan(np.outer(ends, (_NODES + 1) / 2))
    total = ends @ (np.exp(-0.5 * (c * tangents) ** 2) @ _NODE_WEIGHTS) / (2 * math.pi)
    return math.log(total) - c * c / 2 if total > 0 else -math.inf


def min_p(spectrum: Spectrum, grid: np.ndarray, log_p_min: float, rng: Callable[[], np.random.Generator]) -> float:
    """The paper's test. The correlation of the Q has rank 2, which turns its normal integral into Owen's T."""
    covariance = spectrum.covariance(grid)
    deviation = np.sqrt(covariance.diagonal())
    angles = np.arccos(np.clip(covariance.diagonal(1) / (deviation[:-1] * deviation[1:]), -1, 1))
    c = -float(special.ndtri_exp(log_p_min))
    return float(np.logaddexp(log_p_min, _log_owens_t_sum(c, angles if c >= 0 else angles.sum(keepdims=True))))


def _null_statistics(spectrum: Spectrum, grid: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.array([1 + grid, 1 - grid]).T @ spectrum.draw_squares(_DRAWS, rng)


def kendall_matrix(draws: np.ndarray) -> np.ndarray:
    """Kendall's tau between the rows of `draws`, which has no ties."""
    total = np.zeros((len(draws), len(draws)))
    count = draws.shape[1]
    for first in range(0, count, 50):
        signs = np.sign(draws[:, first : first + 50, None] - draws[:, None, :]).reshape(len(draws), -1)
        total += signs @ signs.T
    return total / (count * (count - 1))


def log_max_normal_tail(correlation: np.ndarray, log_p_one: float, rng: np.random.Generator) -> float:
    """log P(max Z > c), where P(Z_j > c) = exp(log_p_one): sum_j P(Z_j > c) E[1 / exceedances | Z_j > c]."""
    size, c = len(correlation), -special.ndtri_exp(log_p_one)
    values, vectors = np.linalg.eigh(correlation)
    draws = 500 * size
    normal = rng.standard_normal((draws, size)) @ ((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)
    forced = np.arange(draws) % size
    beyond = -special.ndtri_exp(log_p_one + np.log1p(-rng.random(draws)))
    normal += (beyond - normal[np.arange(draws), forced])[:, None] * correlation[forced]
    return log_p_one + math.log(size * np.mean(1 / np.maximum((normal > c).sum(axis=1), 1)))


def min_p_kendall(
    spectrum: Spectrum, grid: np.ndarray, log_p_min: float, rng: Callable[[], np.random.Generator]
) -> float:
    """The paper's Appendix D: Kendall's tau among simulated Q stands in for their correlation."""
    generator = rng()
    return log_max_normal_tail(kendall_matrix(_null_statistics(spectrum, grid, generator)), log_p_min, generator)


def mfkm(spectrum: Spectrum, grid: np.ndarray, log_p_min: float, rng: Callable[[], np.random.Generator]) -> float:
    """The sum of Q / tr(K B~) over the grid is proportional to Q at a weighted mean of the grid."""
    return spectrum.log_p(float(np.average(grid, weights=1 / (spectrum.traces @ [1 + grid, 1 - grid]))))


def fisher(spectrum: Spectrum, grid: np.ndarray, log_p_min: float, rng: Callable[[], np.random.Generator]) -> float:
    """-2 sum log p, against a chi-square with the mean, variance and kurtosis of simulated values."""
    observed, simulated = 0.0, np.zeros(_DRAWS)
    for rho, draws in zip(grid, _null_statistics(spectrum, grid, rng()), strict=True):
        mixture = spectrum.mixture(rho)
        knots = np.linspace(math.sqrt(max(draws.min(), 0)), math.sqrt(draws.max()), 40) ** 2
        simulated -= 2 * np.interp(draws, knots, [log_upper_tail(q, *mixture) for q in knots])
        observed -= 2 * log_upper_tail(spectrum.shifted_statistic(rho), *mixture)
    centred = simulated - simulated.mean()
    df = 12 / max(np.mean(centred**4) / centred.var() ** 2 - 3, 1e-3)
    matched = df + (observed - simulated.mean()) * math.sqrt(2 * df / centred.var())
    return log_upper_tail(matched, np.empty(0), 1.0, df)


COMBINATIONS = {"min-p": min_p, "min-p-kendall": min_p_kendall, "mfkm": mfkm, "fisher": fisher}


def combine(
    method: str, spectrum: Spectrum, grid: np.ndarray, log_p_min: float, rng: Callable[[], np.random.Generator]
) -> float:
    if len(grid) == 1 or log_p_min == 0:
        return log_p_min
    return min(COMBINATIONS[method](spectrum, grid, log_p_min, rng), 0.0)
