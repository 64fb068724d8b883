"""The null distribution of Q for a very large gene: leading eigenvalues and a moment-matched remainder."""

from dataclasses import dataclass

import numpy as np

from cbmat_cli.association.asymptotic.spectrum import Spectrum, score_squares
from cbmat_cli.association.gene import ABSORBED, Gene
from cbmat_cli.association.score import ROTATION, ScaledModel

_LEADING = 160
_POWER_STEPS = 2
_FAINT = 0.01  # smaller values of G add nothing measurable to the second moments, yet can be most of its entries
_COLUMNS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class LeadingSpectrum(Spectrum):
    """`variance` holds R'R for the sum half and for the difference half of a root R of the leading part."""

    def _eigenvalues(self, rho: float) -> np.ndarray:
        return np.linalg.eigvalsh((1 + rho) * self.variance[0] + (1 - rho) * self.variance[1])

    def trimmed(self) -> Spectrum:
        return self

    def rough_scores(self, grid: np.ndarray) -> np.ndarray:
        return np.array([-self.log_p(rho) for rho in grid])

    def draw_squares(self, count: int, rng: np.random.Generator) -> np.ndarray:
        normal = rng.standard_normal((len(self.variance[0]), count))
        leading = ((self.variance @ normal) * normal).sum(axis=1)
        mean = self.traces - np.trace(self.variance, axis1=1, axis2=2)
        rest = 2 * (self.overlaps - np.einsum("aij,bij->ab", self.variance, self.variance))
        return leading + rng.multivariate_normal(mean, rest, count, check_valid="ignore").T


def leading_spectrum(model: ScaledModel, gene: Gene) -> LeadingSpectrum | None:
    """Never forms the 2r x 2r variance. Its positive part is taken a variant at a time."""
    from scipy import sparse

    r, root_weights = gene.n_variants, np.sqrt(gene.weights)

    def matrix(values: np.ndarray) -> "sparse.csr_array":
        """A copy, because scipy sorts a matrix's entries in place."""
        return sparse.csr_array((values, gene.variant, gene.starts), shape=(len(gene.samples), r), copy=True)

    information = ROTATION @ model.information[gene.samples][:, [[0, 1], [1, 2]]] @ ROTATION
    correction = np.tensordot(ROTATION, model.correction(gene).reshape(2, r, -1), 1) * root_weights[:, None]
    weighted = matrix(gene.value * root_weights[gene.variant])

    own = (weighted.power(2).T @ information.reshape(-1, 4)).reshape(r, 2, 2)
    of_tiny_doses = (gene.weights * gene.tiny_spread)[:, None, None] * (ROTATION @ model.mean_information @ ROTATION)
    own += of_tiny_doses
    own_corrected = own - np.einsum("ajk,bjk->jab", correction, correction)
    repair = _negative_part(own_corrected)
    traces = (own_corrected + repair).sum(axis=0).diagonal()
    if traces.sum() <= ABSORBED * np.abs(own).sum():
        return None

    def times_information(block: np.ndarray) -> np.ndarray:
        """W^1/2 B W^1/2 block, for a block of shape 2 x r x columns."""
        first, second = weighted @ block[0], weighted @ block[1]
        return np.array([weighted.T @ (information[:, a, :1] * first + information[:, a, 1:] * second) for a in (0, 1)])

    def times_variance(block: np.ndarray) -> np.ndarray:
        halves = block.reshape(2, r, -1)
        product = np.concatenate([times_information(halves[..., k : k + 32]) for k in range(0, block.shape[1], 32)], 2)
        product += np.einsum("jab,bjk->ajk", repair + of_tiny_doses, halves)
        product -= correction @ (correction.reshape(2 * r, -1).T @ block)
        return product.reshape(2 * r, -1)

    # Subspace iteration, started in proportion to each variant's own variance.
    size = np.sqrt(np.abs(own).sum(axis=(1, 2)))
    block = np.random.default_rng(0).standard_normal((2 * r, min(_LEADING, 2 * r))) * np.tile(size, 2)[:, None]
    for _ in range(_POWER_STEPS):
        block = np.linalg.qr(times_variance(block))[0]
    values, vectors = np.linalg.eigh(block.T @ times_variance(block))
    root = (block @ vectors * np.sqrt(np.maximum(values, 0))).reshape(2, r, -1)

    solid = matrix(gene.value * root_weights[gene.variant] * (gene.value >= _FAINT))
    solid.eliminate_zeros()
    by_variant = solid.T.tocsr()
    overlaps = np.zeros((2, 2))
    for a, b in ((0, 0), (0, 1), (1, 1)):
        scaled = solid.multiply(information[:, a, b, None]).tocsr()
        for first in range(0, r, _COLUMNS_AT_ONCE):
            rows = np.arange(first, min(first + _COLUMNS_AT_ONCE, r))
            part = (by_variant[rows] @ scaled).toarray() - correction[a, rows] @ correction[b].T
            part[rows - first, rows] = (own_corrected + repair)[rows, a, b]
            overlaps[a, b] += np.vdot(part, part)
    overlaps[1, 0] = overlaps[0, 1]

    squares = score_squares(model.gene_score(gene), gene.weights)
    shift = _negative_part(own).sum(axis=0).diagonal()
    return LeadingSpectrum(squares, shift, traces, overlaps, root.transpose(0, 2, 1) @ root)


def _negative_part(blocks: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(blocks)
    return (vectors * np.maximum(-values, 0)[:, None, :]) @ vectors.transpose(0, 2, 1)
