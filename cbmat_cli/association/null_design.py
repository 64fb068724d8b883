"""Turns a gene into the recipe for one null draw of its statistic.

Each carrier gets the row of a random sample in its stratum. A variant is then treated in one of three ways:
- raw: its score is the plain sum over its carriers. For a rare variant the fitted covariates do not matter,
  and leaving the sum alone keeps the observed value exchangeable with the draws.
- corrected: the same sum, mapped linearly and topped up with normal noise, so that it has the covariance of a
  score from which the covariates were projected.
- normal: it has so many carriers that its score is drawn from its normal limit, given the corrected ones.
"""

import numpy as np
from scipy.linalg import lapack

from cbmat_cli.association.draws import NullDraw, statistic, turns_in
from cbmat_cli.association.gene import Gene
from cbmat_cli.association.pool import ScorePool
from cbmat_cli.association.sums import cross_sums, variant_sums, weighted_grams

BULK_DEVIATE = 2.33  # two-sided p = 0.02
STUDENTISING = 0.8  # the share of the observed trace in the statistic's scale; the rest is its expectation

_NORMAL_LIMIT_ERROR = 0.03  # allowed relative error of a tail probability, by the Edgeworth expansion
_FEWEST_FOR_NORMAL = 50
_FEWEST_FOR_CORRECTION = 10
_LEVERAGE = 0.005  # the share of a variant's variance that the covariates may absorb uncorrected
_FAINT = 0.05  # a smaller dosage does not make a carrier
_MAX_EXACT_ENTRIES = 300_000
_MAX_CORRECTED = 250
_MAX_NORMAL = 400


class GeneNull:
    def __init__(self, pool: ScorePool, gene: Gene) -> None:
        self.pool, self.gene = pool, gene
        n, width = pool.basis.shape
        r, squares = gene.n_variants, gene.value**2
        self.solid = ~gene.imputed & (gene.value >= _FAINT)
        self.carriers = np.bincount(gene.variant, self.solid, r)
        total = np.bincount(gene.variant, squares, r)
        self.solid_squares = np.bincount(gene.variant, squares * self.solid, r)
        self.loadings = variant_sums(gene, pool.basis) / n
        self.leverage = np.minimum(n * (self.loadings**2).sum(axis=1) / total, 1.0)
        self.size = gene.weights * total * (1 - self.leverage)
        absorbed = (self.carriers >= _FEWEST_FOR_CORRECTION) & (self.leverage > _LEVERAGE + width / n)
        self.wants_correction = absorbed | (self.solid_squares < 0.9 * total)

    def normal_variants(self, deviate: float) -> np.ndarray:
        """Which variants are close enough to normal, for a tail `deviate` standard deviations out."""
        share = self.size / self.size.max()
        needed = np.where(share > 0.2, self._carriers_for_normal(deviate), self._carriers_for_normal(BULK_DEVIATE))
        normal = self.carriers >= np.where(share < 0.01, _FEWEST_FOR_NORMAL, needed)
        if self.carriers[~normal].sum() > _MAX_EXACT_ENTRIES:
            order = np.argsort(self.carriers, kind="stable")
            beyond = np.cumsum((self.carriers * ~normal)[order]) > _MAX_EXACT_ENTRIES
            normal[order[beyond & (self.carriers[order] >= _FEWEST_FOR_NORMAL)]] = True
        return normal | (self.carriers == 0)

    def _carriers_for_normal(self, z: float) -> float:
        third, fifth = z**3 - 3 * z, max(z**5 - 10 * z**3 + 15 * z, 23.0)  # Hermite polynomials
        error = z * (self.pool.kurtosis * third / 24 + self.pool.squared_skewness * fifth / 72)
        return max(error / _NORMAL_LIMIT_ERROR, _FEWEST_FOR_NORMAL)

    def recipe(self, normal: np.ndarray, permuting: bool = False) -> tuple[NullDraw, float]:
        """How to draw the statistic, and its observed value. `permuting` draws without replacement."""
        pool, gene = self.pool, self.gene
        corrected = self.wants_correction.copy()
        if normal.any():  # only a corrected variant keeps its linkage disequilibrium with a normal one
            corrected |= self.carriers >= max(self.carriers[normal].min() / 10, _FEWEST_FOR_CORRECTION)
        corrected &= ~normal
        if corrected.sum() > _MAX_CORRECTED:
            corrected[np.argsort(-self.carriers * corrected, kind="stable")[_MAX_CORRECTED:]] = False
        raw = np.flatnonzero(~normal & ~corrected)
        exact = np.concatenate([raw, np.flatnonzero(corrected)])

        slot = np.full(gene.n_variants, -1)
        slot[exact] = np.arange(len(exact))
        drawn = gene.regrouped(np.where(self.solid, slot[gene.variant], -1), gene.weights[exact])
        coefficient = drawn.value * np.sqrt(drawn.weights)[drawn.variant]
        kept = np.where(corrected, 1 - self.leverage, 1.0)[exact]
        load = np.add.reduceat(coefficient**2 * kept[drawn.variant], drawn.starts[:-1])
        transform, mapped_score, covariance = self._projection(exact[len(raw) :], np.flatnonzero(normal), permuting)
        turns = turns_in(pool.stratum[drawn.samples]) if permuting and len(exact) else np.empty(0, np.uint32)

        mapped = len(covariance) // 2
        fixed_trace = covariance.diagonal().reshape(2, mapped)[:, len(exact) - len(raw) :].sum(axis=1)
        expected_trace = load @ pool.covariance[drawn.samples, ::2] + fixed_trace
        kernel = (covariance[:mapped, :mapped] + covariance[mapped:, mapped:]) / pool.total_variance
        raw_size = (gene.weights * self.solid_squares)[raw]
        second = (raw_size @ raw_size + np.vdot(kernel, kernel)) * pool.second_power
        fourth = ((raw_size**4).sum() + ((kernel @ kernel) ** 2).sum()) * pool.fourth_power
        df = second * second / fourth
        mix = np.array([1 + pool.grid, 1 - pool.grid])
        floor = (1 - STUDENTISING) * np.maximum(expected_trace @ mix, 1e-300)
        slope = np.sqrt(df / second) * floor / (1 - STUDENTISING)
        shape = np.vstack([mix, floor, np.full_like(df, STUDENTISING), slope, df, np.sqrt(df)])

        recipe = NullDraw(
            pool.table, pool.first_row[drawn.samples], pool.stratum_size[drawn.samples], turns, load.astype(np.float32),
            drawn.starts, drawn.variant, coefficient.astype(np.float32), len(raw), len(exact),
            transform.astype(np.float32, order="C"), fixed_trace, shape,
        )  # fmt: skip
        raw_score = variant_sums(drawn, pool.own)[: len(raw), :2]
        squares = gene.weights[raw] @ raw_score**2 + (mapped_score**2).sum(axis=0)
        trace = load @ pool.own[drawn.samples, 2:] + fixed_trace
        return recipe, float(statistic(shape, squares[0], squares[1], trace[0], trace[1]))

    def _projection(
        self, corrected: np.ndarray, normal: np.ndarray, permuting: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the corrected and the normal variants: the map to their weighted scores from the corrected variants'
        plain sums and from standard normal noise; their observed scores; and the covariance of those scores.
        """
        pool, gene = self.pool, self.gene
        chosen = np.concatenate([corrected, normal])
        count, (n, width) = len(chosen), pool.basis.shape
        if count == 0:
            return np.zeros((0, 0)), np.zeros((0, 2)), np.zeros((0, 0))

        # A score is a linear map of plain sums: over carriers, over a corrected variant's faint entries, and X'L.
        column = np.full(gene.n_variants, -1)
        column[chosen] = np.arange(count)
        columns = column[gene.variant]
        faint = ~self.solid & (columns >= 0) & (columns < len(corrected))
        n_faint = len(corrected) if faint.any() else 0
        parts = gene.regrouped(columns + count * faint, np.ones(count + n_faint))
        root_weights = np.sqrt(gene.weights[chosen])
        linear = np.hstack([np.eye(count), np.eye(count, n_faint), -self.loadings[chosen]]) * root_weights[:, None]

        own = parts.n_variants
        joint = np.empty((2, own + width, 2, own + width))
        joint[:, :own, :, :own] = weighted_grams(parts, pool.covariance[parts.samples]).reshape(2, own, 2, own)
        cross = cross_sums(parts, pool.basis, pool.covariance, np.empty((n, 2, 0))).reshape(2, own, 2, width)
        joint[:, :own, :, own:], joint[:, own:, :, :own] = cross, cross.transpose(2, 3, 0, 1)
        joint[:, own:, :, own:] = pool.basis_covariance
        free = n  # degrees of freedom of the drawn scores, before the covariates are projected out
        if permuting:  # each stratum's total is then fixed
            n_strata = len(pool.sizes)
            cell = pool.stratum[parts.samples].repeat(np.diff(parts.starts)) * own + parts.variant
            totals = np.hstack([np.bincount(cell, parts.value, n_strata * own).reshape(-1, own), pool.stratum_basis])
            fixed = pool.stratum_covariance[:, :, None, :] * (totals / pool.sizes[:, None])[:, None, :, None]
            free = n - n_strata
            joint = (joint - np.tensordot(fixed, totals, (0, 0))) * (n / free)

        if len(normal) > _MAX_NORMAL:  # keep their leading principal components, in the observed statistic too
            rows = linear[len(corrected) :]
            components = np.linalg.eigh(rows @ (joint[0, :, 0] + joint[1, :, 1]) @ rows.T)[1][:, -_MAX_NORMAL:]
            linear = np.vstack([linear[: len(corrected)], components.T @ rows])
        observed = linear @ np.vstack([variant_sums(parts, pool.own)[:, :2], pool.basis_score])

        linear = linear * np.sqrt(free / max(free - width + permuting, 1))  # fitted scores vary less than true ones
        size = 2 * len(linear)
        with_parts = (linear @ joint.reshape(2, own + width, -1)).reshape(size, 2, own + width)
        covariance = (with_parts @ linear.T).reshape(size, size)
        k, scale = len(corrected), np.tile(root_weights[: len(corrected)], 2)
        sums = joint[:, :k, :, :k].reshape(2 * k, 2 * k) * scale * scale[:, None]
        return _predictor(sums, with_parts[:, :, :k].reshape(size, 2 * k) * scale, covariance), observed, covariance


def _predictor(of_sums: np.ndarray, between: np.ndarray, of_scores: np.ndarray) -> np.ndarray:
    """[M, N] such that M sums + N noise has the covariances given. M takes each variant's two sums together."""
    slopes = np.zeros_like(between.T)
    if len(of_sums):
        scale = 1 / np.sqrt(of_sums.diagonal() + 1e-300)
        factor, pivots, rank, _ = lapack.dpstrf(of_sums * scale * scale[:, None], tol=1e-6, lower=1)
        used = pivots[:rank] - 1
        if rank:
            solved = lapack.dpotrs(factor[:rank, :rank], between.T[used] * scale[used, None], lower=1)[0]
            slopes[used] = solved * scale[used, None]
    factor, pivots, rank, _ = lapack.dpstrf(
        of_scores - between @ slopes, tol=1e-4 * of_scores.diagonal().mean(), lower=1
    )
    noise = np.empty((rank, len(of_scores)))
    noise[:, pivots - 1] = np.tril(factor[:, :rank]).T
    paired = slopes.reshape(2, -1, len(of_scores)).transpose(1, 0, 2).reshape(slopes.shape)
    return np.vstack([paired, noise]).T
