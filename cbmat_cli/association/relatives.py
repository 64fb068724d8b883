"""Sums over pairs of relatives. Their cost follows a gene's carriers, and nothing is samples by samples."""

from functools import partial
from typing import NamedTuple

import numpy as np

from cbmat_cli.association.gene import Gene
from cbmat_cli.compiled import kernel
from cbmat_cli.model.kinship import likeness
from cbmat_cli.model.null_model import NullModel

# A heritability, unless shared environment takes it past 1, or recruiting one case a family takes it below 0.
# Beyond these bounds, the matrices of ordinary families would be indefinite.
LIKENESS_BOUNDS = -0.4, 2.0


class Pairs(NamedTuple):
    """Related pairs among some samples, as places in that list. Each pair comes once."""

    first: np.ndarray
    second: np.ndarray
    relatedness: np.ndarray  # twice the kinship


class Relatives:
    def __init__(self, pairs: np.ndarray, relatedness: np.ndarray, n_samples: int) -> None:
        """`pairs` is sorted, and has the lower sample number first."""
        self.pairs, self.relatedness = pairs, relatedness.astype(float)
        self._starts = np.searchsorted(pairs[:, 0], np.arange(n_samples + 1))
        self._later = np.ascontiguousarray(pairs[:, 1])
        # A relative of relatedness k shares a rare allele with the chance k, and then adds k times the likeness to its
        # variance. So a typical score's variance grows by this times the likeness.
        self.sharing = float(2 * self.relatedness @ self.relatedness / n_samples)

    def among(self, gene: Gene) -> Pairs:
        """Its carriers, which must be sorted."""
        find = partial(_pairs_among, self._starts, self._later, gene.samples)
        first, second, pair = gene.shared("related pairs", find, self.pairs)
        return Pairs(first, second, self.relatedness[pair])


def relatives_in(model: NullModel) -> Relatives | None:
    if model.relative_pairs is None or model.relatedness is None:
        return None
    return Relatives(model.relative_pairs, model.relatedness, model.n_samples)


def _bounded(slope: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Within LIKENESS_BOUNDS times the scores' own covariance. A few extreme pairs could take it far beyond."""
    variances, vectors = np.linalg.eigh(covariance)
    kept = variances > 1e-10 * variances[-1]
    root, inverse_root = vectors[:, kept] * np.sqrt(variances[kept]), vectors[:, kept] / np.sqrt(variances[kept])
    sizes, axes = np.linalg.eigh(inverse_root.T @ slope @ inverse_root)
    bounded = sizes.clip(*LIKENESS_BOUNDS)
    return slope if np.array_equal(bounded, sizes) else (root @ axes * bounded) @ (root @ axes).T


class Covariation:
    """Relatives i and j have scores of covariance K[i, j] * slope, where K[i, j] is their relatedness times both of
    their scores' spreads, and K has a zero diagonal. So the sums [G, X]'L gain the covariance slope (x) [G, X]'K[G, X].
    """

    def __init__(self, relatives: Relatives, score: np.ndarray, spread: np.ndarray, basis: np.ndarray) -> None:
        self._relatives, self._spread = relatives, spread
        first, second = relatives.pairs.T
        entries = relatives.relatedness * spread[first] * spread[second]
        self.slope = _bounded(likeness(score, relatives.pairs, entries), score.T @ score / (spread @ spread))
        self.with_basis = np.zeros(basis.shape)  # K X
        for k, column in enumerate(basis.T):
            for one, other in ((first, second), (second, first)):
                self.with_basis[:, k] += np.bincount(one, entries * column[other], len(basis))
        self.of_basis = basis.T @ self.with_basis  # X'K X

    def _pairs_in(self, gene: Gene) -> Pairs:
        first, second, relatedness = self._relatives.among(gene)
        spread, samples = self._spread, gene.samples
        return Pairs(first, second, relatedness * spread.take(samples[first]) * spread.take(samples[second]))

    def gram(self, gene: Gene) -> np.ndarray:
        """G'K G."""
        half = _pair_products(self._pairs_in(gene), gene.starts, gene.variant, gene.value, gene.n_variants, False)
        return half + half.T

    def gram_diagonal(self, gene: Gene) -> np.ndarray:
        half = _pair_products(self._pairs_in(gene), gene.starts, gene.variant, gene.value, gene.n_variants, True)
        return 2 * half[0]


@kernel
def _pairs_among(starts: np.ndarray, later: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """3 x pairs: both places in `samples`, and the pair's number."""
    most = 0
    for sample in samples:
        most += starts[sample + 1] - starts[sample]
    found, count = np.empty((3, most), np.int64), 0
    for place, sample in enumerate(samples):
        for pair in range(starts[sample], starts[sample + 1]):
            low, high = place, len(samples)
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if samples[middle] <= later[pair] else (low, middle)
            if samples[low] == later[pair]:
                found[0, count], found[1, count], found[2, count] = place, low, pair
                count += 1
    return found[:, :count].copy()


@kernel
def _pair_products(
    pairs: Pairs, starts: np.ndarray, variant: np.ndarray, value: np.ndarray, r: int, diagonal: bool
) -> np.ndarray:
    """The sum over pairs of relatedness * g_first g_second'; or only its diagonal, as one row."""
    total = np.zeros((1 if diagonal else r, r))
    for k in range(len(pairs.first)):
        for one in range(starts[pairs.first[k]], starts[pairs.first[k] + 1]):
            for other in range(starts[pairs.second[k]], starts[pairs.second[k] + 1]):
                if variant[one] == variant[other] or not diagonal:
                    row = 0 if diagonal else variant[one]
                    total[row, variant[other]] += pairs.relatedness[k] * value[one] * value[other]
    return total
