"""One gene's genotypes, held by carrier."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import special

from cbmat_cli.compiled import kernel
from cbmat_cli.sites import Site


class MinorAlleles(Protocol):
    """One variant: who carries its minor allele, how many copies, and who has no call."""

    @property
    def carriers(self) -> np.ndarray: ...
    @property
    def counts(self) -> np.ndarray: ...
    @property
    def missing(self) -> np.ndarray: ...
    @property
    def frequency(self) -> float: ...
    @property
    def site(self) -> Site: ...
    @property
    def counts_ref(self) -> bool: ...


@dataclass(frozen=True, eq=False)
class Gene:
    """G without its zeros: sample `samples[i]` has `value[e]` copies of `variant[e]` for e in starts[i]:starts[i+1]."""

    weights: np.ndarray  # the diagonal of W
    samples: np.ndarray
    starts: np.ndarray
    variant: np.ndarray
    value: np.ndarray
    imputed: np.ndarray  # True where the value is the variant's mean, standing in for a missing call
    sources: Sequence[MinorAlleles] = ()  # the variants that it was built from, to name them by

    @property
    def n_variants(self) -> int:
        return len(self.weights)

    def normalised(self) -> "Gene":
        """With a largest weight of 1: no p-value depends on the scale, and single precision has a narrow range."""
        return replace(self, weights=self.weights / self.weights.max())

    def summed(self, factors: np.ndarray) -> "Gene":
        """One column: each sample's genotypes times the variants' `factors`, added up."""
        value, imputed = _sum_by_sample(self.starts, self.variant, self.value, self.imputed, factors)
        count = len(self.samples)
        return Gene(np.ones(1), self.samples, np.arange(count + 1), np.zeros(count, np.int32), value, imputed)

    def of_carriers(self, places: np.ndarray) -> "Gene":
        """The entries of some of its samples, in the order given."""
        sizes = self.starts[places + 1] - self.starts[places]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        entries = np.arange(starts[-1]) + (self.starts[places] - starts[:-1]).repeat(sizes)
        return Gene(
            self.weights,
            self.samples[places],
            starts,
            self.variant[entries],
            self.value[entries],
            self.imputed[entries],
        )

    def only(self, variant: int) -> "Gene":
        return self.regrouped(np.where(self.variant == variant, 0, -1), np.ones(1))

    def regrouped(self, columns: np.ndarray, weights: np.ndarray) -> "Gene":
        """The same entries under new variant numbers. An entry numbered -1 is left out."""
        return Gene(weights, *_regroup(self.samples, self.starts, columns, self.value, self.imputed))


def beta_weights(frequencies: np.ndarray, shapes: tuple[float, float]) -> np.ndarray:
    a, b = shapes
    return np.exp(2 * (special.xlogy(a - 1, frequencies) + special.xlog1py(b - 1, -frequencies) - special.betaln(a, b)))


def weighted_by_frequency(variants: Sequence[MinorAlleles], shapes: tuple[float, float]) -> Gene:
    return build_gene(variants, beta_weights(np.array([variant.frequency for variant in variants]), shapes))


def build_gene(variants: Sequence[MinorAlleles], weights: np.ndarray) -> Gene:
    sizes = np.array([len(v.carriers) for v in variants] + [len(v.missing) for v in variants])
    samples = np.concatenate([v.carriers for v in variants] + [v.missing for v in variants], dtype=np.int32)
    counts = np.concatenate([v.counts for v in variants], dtype=float)
    means = np.array([2 * v.frequency for v in variants])
    return replace(Gene(np.asarray(weights, dtype=float), *_by_sample(samples, sizes, counts, means)), sources=variants)


@kernel
def _by_sample(samples: np.ndarray, sizes: np.ndarray, counts: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, ...]:
    """A stable radix sort: its cost follows the entries, and the order of the input's samples leaves no trace."""
    n = len(samples)
    order, spare, owner = np.arange(n), np.empty(n, np.int64), np.empty(n, np.int32)
    entry, largest = 0, 0
    for run in range(len(sizes)):
        for _ in range(sizes[run]):
            owner[entry] = run % len(means)
            largest = max(largest, samples[entry])
            entry += 1
    shift = 0
    while largest >> shift:
        slots = np.zeros(1025, np.int64)
        for e in range(n):
            slots[((samples[e] >> shift) & 1023) + 1] += 1
        for digit in range(1024):
            slots[digit + 1] += slots[digit]
        for place in range(n):
            e = order[place]
            digit = (samples[e] >> shift) & 1023
            spare[slots[digit]] = e
            slots[digit] += 1
        order, spare = spare, order
        shift += 10
    distinct, starts = np.empty(n, np.int32), np.empty(n + 1, np.int64)
    variant, value, imputed = np.empty(n, np.int32), np.empty(n), np.empty(n, np.bool_)
    found = 0
    for place in range(n):
        e = order[place]
        if found == 0 or samples[e] != distinct[found - 1]:
            distinct[found], starts[found] = samples[e], place
            found += 1
        variant[place], imputed[place] = owner[e], e >= len(counts)
        value[place] = means[owner[e]] if imputed[place] else counts[e]
    starts[found] = n
    return distinct[:found], starts[: found + 1], variant, value, imputed


@kernel
def _regroup(
    samples: np.ndarray, starts: np.ndarray, columns: np.ndarray, value: np.ndarray, imputed: np.ndarray
) -> tuple[np.ndarray, ...]:
    new_samples, new_starts = np.empty_like(samples), np.zeros_like(starts)
    new_columns, new_value, new_imputed = np.empty(len(value), np.int32), np.empty_like(value), np.empty_like(imputed)
    found = kept = 0
    for i, sample in enumerate(samples):
        for e in range(starts[i], starts[i + 1]):
            if columns[e] >= 0:
                new_columns[kept], new_value[kept], new_imputed[kept] = columns[e], value[e], imputed[e]
                kept += 1
        if kept > new_starts[found]:
            new_samples[found], new_starts[found + 1] = sample, kept
            found += 1
    return new_samples[:found], new_starts[: found + 1], new_columns[:kept], new_value[:kept], new_imputed[:kept]


@kernel
def _sum_by_sample(
    starts: np.ndarray, variant: np.ndarray, value: np.ndarray, imputed: np.ndarray, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's sum, and whether all of its terms are imputed."""
    sums, all_imputed = np.zeros(len(starts) - 1), np.ones(len(starts) - 1, np.bool_)
    for i in range(len(sums)):
        for e in range(starts[i], starts[i + 1]):
            sums[i] += value[e] * factors[variant[e]]
            all_imputed[i] &= imputed[e]
    return sums, all_imputed
