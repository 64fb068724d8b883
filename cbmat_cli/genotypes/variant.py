"""The sparse variant that every reader yields."""

from dataclasses import dataclass, replace

import numpy as np

NOBODY = np.empty(0, np.int32)


@dataclass(slots=True)
class Variant:
    """One ALT allele of one record. Sample numbers count the analysed samples, in the model's order."""

    contig: str  # as `contig_key` spells it
    position: int
    id: str
    ref: str
    alt: str
    carriers: np.ndarray  # who has the counted allele
    counts: np.ndarray  # how many copies
    missing: np.ndarray  # who has no call
    n_samples: int
    allele_count: float
    passed: bool = True  # FILTER is PASS or "."
    counts_ref: bool = False  # ALT is the major allele, so the other alleles are counted
    info: str = ""  # kept only when masks come from the VCF
    alts: tuple[str, ...] = ()  # every ALT of the record, likewise

    @property
    def frequency(self) -> float:
        """Of the counted allele, among the called samples."""
        called = self.n_samples - len(self.missing)
        return self.allele_count / (2 * called) if called else 0.0

    @property
    def name(self) -> str:
        return f"{self.contig}:{self.position}:{self.ref}:{self.alt}"

    def dense(self) -> np.ndarray:
        """Copies of the counted allele in each sample; NaN without a call."""
        values = np.zeros(self.n_samples)
        values[self.carriers], values[self.missing] = self.counts, np.nan
        return values

    def with_values(self, values: np.ndarray) -> "Variant":
        carriers = np.flatnonzero(values > 0).astype(np.int32)
        counts, missing = values[carriers].astype(float), np.flatnonzero(np.isnan(values)).astype(np.int32)
        return replace(self, carriers=carriers, counts=counts, missing=missing, allele_count=float(counts.sum()))

    def counting_minor(self) -> "Variant":
        if self.frequency <= 0.5:
            return self
        flipped = self.with_values(2 - self.dense())
        flipped.counts_ref = not self.counts_ref
        return flipped


def from_values(
    values: np.ndarray, contig: str = "0", position: int = 0, identifier: str = ".", ref: str = "A", alt: str = "C"
) -> Variant:
    """From each sample's copies of ALT, with NaN for a missing call."""
    empty = Variant(contig, position, identifier, ref, alt, NOBODY, np.empty(0), NOBODY, len(values), 0.0)
    return empty.with_values(values)
