"""Sums over a gene's carriers. Their cost grows with the carriers, not with the samples."""

import numpy as np

from cbmat_cli.association.gene import Gene
from cbmat_cli.compiled import kernel

_DENSE_ADVANTAGE = 25  # how much faster BLAS multiplies than the sparse loop


def variant_sums(gene: Gene, per_sample: np.ndarray) -> np.ndarray:
    """G' per_sample."""
    return _variant_sums(gene.samples, gene.starts, gene.variant, gene.value, gene.n_variants, per_sample)


def cross_sums(gene: Gene, basis: np.ndarray, matrices: np.ndarray, further: np.ndarray) -> np.ndarray:
    """sum_i [A_i (x) x_i', further_i] (x) g_i, as traits x variants x columns. With A = D this is C."""
    return _cross_sums(gene.samples, gene.starts, gene.variant, gene.value, gene.n_variants, basis, matrices, further)


def weighted_grams(gene: Gene, per_carrier: np.ndarray) -> np.ndarray:
    """The 2r x 2r matrix sum_i A_i (x) g_i g_i', for symmetric 2 x 2 matrices A_i given as (11, 12, 22)."""
    r = gene.n_variants
    per_sample = np.diff(gene.starts)
    if r < 64 or _DENSE_ADVANTAGE * (per_sample @ per_sample) < 2 * len(per_sample) * r * r:
        return _sparse_grams(gene.starts, gene.variant, gene.value, r, per_carrier)
    blocks = np.zeros((3, r, r))
    for first in range(0, len(per_sample), 2048):
        rows = slice(first, first + 2048)
        sizes = per_sample[rows]
        entries = slice(gene.starts[first], gene.starts[first + len(sizes)])
        dense = np.zeros((len(sizes), r))
        dense[np.repeat(np.arange(len(sizes)), sizes), gene.variant[entries]] = gene.value[entries]
        for k in range(3):
            blocks[k] += (dense.T * per_carrier[rows, k]) @ dense
    return np.block([[blocks[0], blocks[1]], [blocks[1], blocks[2]]])


@kernel
def _variant_sums(
    samples: np.ndarray, starts: np.ndarray, variant: np.ndarray, value: np.ndarray, r: int, per_sample: np.ndarray
) -> np.ndarray:
    sums = np.zeros((r, per_sample.shape[1]))
    for i, sample in enumerate(samples):
        for e in range(starts[i], starts[i + 1]):
            j, copies = variant[e], value[e]
            for k in range(per_sample.shape[1]):
                sums[j, k] += copies * per_sample[sample, k]
    return sums


@kernel
def _sparse_grams(
    starts: np.ndarray, variant: np.ndarray, value: np.ndarray, r: int, per_carrier: np.ndarray
) -> np.ndarray:
    half = np.zeros((r, r, 3))
    for i in range(len(starts) - 1):
        for e in range(starts[i], starts[i + 1]):
            j = variant[e]
            a, b, c = value[e] * per_carrier[i, 0], value[e] * per_carrier[i, 1], value[e] * per_carrier[i, 2]
            for other in range(e, starts[i + 1]):
                m, copies = variant[other], value[other]
                half[j, m, 0] += a * copies
                half[j, m, 1] += b * copies
                half[j, m, 2] += c * copies
    full = np.empty((2 * r, 2 * r))
    for j in range(r):
        for m in range(r):
            mirror = 0.0 if j == m else 1.0
            full[j, m] = half[j, m, 0] + mirror * half[m, j, 0]
            full[j, r + m] = full[r + j, m] = half[j, m, 1] + mirror * half[m, j, 1]
            full[r + j, r + m] = half[j, m, 2] + mirror * half[m, j, 2]
    return full


@kernel
def _cross_sums(
    samples: np.ndarray,
    starts: np.ndarray,
    variant: np.ndarray,
    value: np.ndarray,
    r: int,
    basis: np.ndarray,
    matrices: np.ndarray,
    further: np.ndarray,
) -> np.ndarray:
    width = basis.shape[1]
    size = 2 * width + further.shape[2]
    sums, own = np.zeros((r, 2 * size)), np.empty(2 * size)
    for i, sample in enumerate(samples):
        for k in range(2):
            for column in range(width):
                own[k * size + column] = matrices[sample, k] * basis[sample, column]
                own[k * size + width + column] = matrices[sample, k + 1] * basis[sample, column]
            for column in range(further.shape[2]):
                own[k * size + 2 * width + column] = further[sample, k, column]
        for e in range(starts[i], starts[i + 1]):
            row, copies = sums[variant[e]], value[e]
            for column in range(2 * size):
                row[column] += copies * own[column]
    return np.ascontiguousarray(sums.reshape(r, 2, size).transpose(1, 0, 2))
