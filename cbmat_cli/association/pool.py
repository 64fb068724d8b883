"""The pool that resampling draws from: every sample's score and information, in strata."""

import numpy as np
from scipy import special

from cbmat_cli.association.score import ROTATION

_MAX_RISK_STRATA = 10
_SAMPLES_A_STRATUM = 150


def risk_strata(threshold: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Splits each group by the probit predictor, on which the distribution of a binary trait's score depends.

    The cuts balance samples and expected cases alike, so a rare disease does not end up in one stratum.
    """
    strata = np.empty(len(threshold), np.int64)
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        values = np.round(threshold[members], 9)  # samples with the same covariates stay together
        ordered = np.sort(values)
        variance = special.ndtr(ordered) * special.ndtr(-ordered)
        mass = np.cumsum(variance / variance.sum() + 1 / len(members)) / 2
        count = int(np.clip(len(members) // _SAMPLES_A_STRATUM, 1, _MAX_RISK_STRATA))
        cuts = ordered[np.searchsorted(mass, np.arange(1, count) / count)]
        strata[members] = int(group) * _MAX_RISK_STRATA + np.searchsorted(cuts, values)
    return strata


class ScorePool:
    """Scores are held as the sum and the difference of the two traits', where K(rho) is diagonal.

    A row of `table` is the two scores and the two matching diagonal entries of D. Within its stratum the score
    is centred, D is matched to the score's variance, and rows run from the largest score to the smallest.
    """

    def __init__(
        self, score: np.ndarray, information: np.ndarray, basis: np.ndarray, strata: np.ndarray, grid: np.ndarray
    ) -> None:
        _, stratum, sizes = np.unique(strata, return_inverse=True, return_counts=True)

        def stratum_mean(values: np.ndarray) -> np.ndarray:
            return (np.column_stack([np.bincount(stratum, column) for column in values.T]) / sizes[:, None])[stratum]

        score = score @ ROTATION
        score -= stratum_mean(score)
        self.covariance = np.ascontiguousarray(stratum_mean(score[:, (0, 0, 1)] * score[:, (0, 1, 1)]))
        variance = self.covariance[:, ::2]
        curvature = information @ np.array([[0.5, 0.5], [1.0, -1.0], [0.5, 0.5]])
        typical = stratum_mean(curvature)
        rescale = variance.sum(axis=1) / np.maximum(typical.sum(axis=1), 0.1 * variance.sum(axis=1) + 1e-300)
        rows = np.hstack([score, variance + (curvature - typical) * rescale[:, None]]).astype(np.float32)

        self.table = rows[np.lexsort((-(score**2).sum(axis=1), stratum))]
        self.own = rows.astype(float)  # by sample
        self.first_row = (np.cumsum(sizes) - sizes).astype(np.uint32)[stratum]
        self.stratum_size = sizes.astype(np.uint32)[stratum]
        self.grid, self.stratum, self.sizes = grid, stratum, sizes
        self.stratum_covariance = self.covariance[np.unique(stratum, return_index=True)[1]][:, [[0, 1], [1, 2]]]
        self.stratum_basis = np.column_stack([np.bincount(stratum, column) for column in basis.T])

        self.basis = basis
        self.basis_score = basis.T @ self.own[:, :2]
        blocks = [(basis.T * column) @ basis for column in self.covariance.T]
        self.basis_covariance = np.array([[blocks[0], blocks[1]], [blocks[1], blocks[2]]]).transpose(0, 2, 1, 3)

        overall = score.T @ score / len(score)
        self.total_variance = float(np.trace(overall))
        root = np.sqrt(np.array([1 + grid, 1 - grid])).T
        eigenvalues = np.linalg.eigvalsh(overall * root[:, :, None] * root[:, None, :])
        self.second_power, self.fourth_power = (eigenvalues**2).sum(axis=1), (eigenvalues**4).sum(axis=1)
        self.squared_skewness, self.kurtosis = _worst_shape(score)


def _worst_shape(score: np.ndarray) -> tuple[float, float]:
    """The largest squared skewness and absolute excess kurtosis over directions in the plane."""
    skewness = kurtosis = 0.0
    for angle in np.arange(8) * np.pi / 8:
        values = score @ [np.cos(angle), np.sin(angle)]
        squares = values * values
        variance = squares.mean()
        if variance > 1e-12 * score.var():
            skewness = max(skewness, (squares @ values / len(values)) ** 2 / variance**3)
            kurtosis = max(kurtosis, abs(squares @ squares / len(values) / variance**2 - 3))
    return skewness, kurtosis
