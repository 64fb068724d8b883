"""Which variants are tested, and how their genotypes are counted."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cbmat_cli.errors import CbmatError
from cbmat_cli.genotypes.source import Item
from cbmat_cli.genotypes.variant import Site, Variant
from cbmat_cli.inputs.contigs import PSEUDO_AUTOSOMAL, ContigNames
from cbmat_cli.inputs.variant_names import NameIndex, read_names, read_weights

log = logging.getLogger(__name__)

HAPLOID_CONTIGS = ("Y", "MT")
SEEN, KEPT = "variants read in the genes", "variants kept"
CONFLICTING = "variants left out, repeating an earlier record with different genotypes"
MALE_HETEROZYGOUS = "heterozygous calls of males on X treated as missing"


@dataclass(frozen=True)
class VariantOptions:
    max_maf: tuple[float, ...] = (0.5,)
    max_missing: float = 0.15
    min_mac: float = 1.0
    keep_filtered: bool = False
    extract: Path | None = None
    exclude: Path | None = None
    weights: tuple[float, float] = (1.0, 25.0)
    weights_file: Path | None = None


def within(frequency: float, cutoff: float) -> bool:
    return frequency <= cutoff * (1 + 1e-12)


class Ploidy:
    """A male's X outside the pseudo-autosomal regions counts 0 or 2, so a heterozygous call there is an error."""

    def __init__(self, sex: np.ndarray, build: str | None, dosage: bool, notes: Counter[str]) -> None:
        self._male, self._build, self._notes = sex == 1, build, notes
        self._applies = bool(self._male.any()) and not dosage
        self._male_carriers = 0

    def check(self, contigs: Iterable[str]) -> None:
        if self._applies and self._build is None and "X" in contigs:
            raise CbmatError(
                "The pseudo-autosomal regions of X depend on the genome build, which the genotype file does not show. "
                "Add --build GRCh37 or --build GRCh38."
            )

    def warn_of_wrong_sex(self) -> None:
        if (wrong := self._notes[MALE_HETEROZYGOUS]) > max(0.1 * self._male_carriers, 20):
            log.warning(
                "On X, %.0f%% of the males' non-reference calls are heterozygous. Check --sex-column and --build.",
                100 * wrong / self._male_carriers,
            )

    def corrected(self, variant: Variant) -> Variant:
        if not self._applies or variant.site.contig != "X":
            return variant
        self.check(["X"])
        if any(first <= variant.site.position <= last for first, last in PSEUDO_AUTOSOMAL[str(self._build)]):
            return variant
        wrong = self._male[variant.carriers] & (variant.counts == 1)
        self._notes[MALE_HETEROZYGOUS] += int(wrong.sum())
        self._male_carriers += int(self._male[variant.carriers].sum())
        missing, counts = np.concatenate([variant.missing, variant.carriers[wrong]]), variant.counts[~wrong]
        return replace(
            variant, carriers=variant.carriers[~wrong], counts=counts, missing=missing, allele_count=counts.sum()
        )


class VariantFilter:
    """A variant that is left out goes on as its bare site, so that a set can tell it from one that is absent."""

    def __init__(self, options: VariantOptions, contigs: ContigNames, notes: Counter[str]) -> None:
        self.options, self.notes, self._contigs = options, notes, contigs
        self.lists = {
            name: sorted(set(read_names(path)))
            for name, path in (("extract", options.extract), ("exclude", options.exclude))
            if path
        }
        self._indexes = {name: NameIndex(((own, True) for own in names), contigs) for name, names in self.lists.items()}
        self.given_weights = read_weights(options.weights_file) if options.weights_file else None
        self.weights = None if self.given_weights is None else NameIndex(self.given_weights.items(), contigs)

    def apply(self, items: Iterable[Item], ploidy: Ploidy, conditioned: Iterable[str]) -> Iterator[Item]:
        """Variants at one position come out in the order of their alleles, however the file ordered them."""
        known = NameIndex(((name, True) for name in conditioned), self._contigs)
        here: list[Variant] = []
        for item in items:
            if here and (item.site if isinstance(item, Variant) else item)[:2] != here[0].site[:2]:
                yield from self._at_one_position(here, ploidy, known)
                here = []
            if isinstance(item, Variant):
                here.append(item)
            else:
                yield item
        yield from self._at_one_position(here, ploidy, known)

    def _at_one_position(self, variants: list[Variant], ploidy: Ploidy, known: NameIndex[bool]) -> Iterator[Item]:
        earlier: dict[tuple[str, str], Variant] = {}
        for variant in sorted(variants, key=_alleles) if len(variants) > 1 else variants:
            reason = self._site_reason(variant.site, known)
            if reason is None and (first := earlier.setdefault(_alleles(variant), variant)) is not variant:
                is_same = np.array_equal(first.dense(), variant.dense(), equal_nan=True)
                reason = "variants left out, exact duplicates" if is_same else CONFLICTING
            if reason is None:
                variant = ploidy.corrected(variant).counting_minor()
                reason = self._genotype_reason(variant)
            self.notes[SEEN] += 1
            self.notes[reason or KEPT] += 1
            yield variant.site if reason else variant

    def _site_reason(self, site: Site, known: NameIndex[bool]) -> str | None:
        if not (site.passed or self.options.keep_filtered):
            return "variants left out, failing FILTER"
        if site.contig in HAPLOID_CONTIGS:
            return "variants left out, on Y or MT (the test assumes two copies)"
        if not site.alt.isalnum() and site.alt != "-":
            return "variants left out, * or symbolic allele"
        if "extract" in self._indexes and not self._indexes["extract"].get(site):
            return "variants left out, not in --extract"
        if "exclude" in self._indexes and self._indexes["exclude"].get(site):
            return "variants left out, in --exclude"
        if self.weights and self.weights.get(site) is None:
            return "variants left out, not in --weights-file"
        return "variants left out, conditioned on" if known.get(site) else None

    def _genotype_reason(self, variant: Variant) -> str | None:
        if not within(len(variant.missing) / variant.n_samples, self.options.max_missing):
            return "variants left out, above --max-missing"
        if variant.allele_count == 0:
            return "variants left out, monomorphic in the analysed samples"
        return None if within(variant.frequency, max(self.options.max_maf)) else "variants left out, above --max-maf"


def _alleles(variant: Variant) -> tuple[str, str]:
    return variant.site.ref.upper(), variant.site.alt.upper()
