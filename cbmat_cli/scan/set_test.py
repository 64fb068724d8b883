"""One gathered set, tested under each mask and frequency cutoff."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from cbmat_cli.association.cauchy import cauchy_combine
from cbmat_cli.association.gene import Gene, build_gene, frequency_weights
from cbmat_cli.association.tester import GeneResult, Tester
from cbmat_cli.genotypes.variant import Variant
from cbmat_cli.inputs.set_files import COMBINED
from cbmat_cli.inputs.sets import Mask, VariantSet
from cbmat_cli.inputs.variant_names import NameIndex
from cbmat_cli.scan.filters import VariantOptions, within
from cbmat_cli.scan.plan import Plan
from cbmat_cli.scan.sweep import Gathered

FOUND, NOT_FOUND = "listed variants found in the genotypes", "listed variants not found in the genotypes"
UNANNOTATED = "variants in a gene's span with no consequence for that allele and gene"


@dataclass(frozen=True)
class Member:
    variant: Variant
    annotations: Iterable[str]
    weight: float | None  # from a file; it multiplies the genotypes


@dataclass(frozen=True)
class Row:
    mask: str
    max_maf: float | None
    n_variants: int
    allele_count: float
    result: GeneResult


@dataclass(frozen=True)
class Tested:
    set: VariantSet
    rows: list[Row]
    notes: Counter[str] = field(default_factory=Counter)


class SetTester:
    def __init__(self, tester: Tester, plan: Plan, options: VariantOptions, weights: NameIndex[float] | None) -> None:
        self.tester, self._plan, self._options, self._weights = tester, plan, options, weights
        self.cells = [(mask, cutoff) for mask in plan.masks for cutoff in options.max_maf]
        self.rows_a_set = len(self.cells) + (len(self.cells) > 1)

    def members(self, gathered: Gathered, notes: Counter[str]) -> list[Member]:
        own, listed, field = gathered.set, gathered.set.members, self._plan.consequences
        places: list[int | None] = [0] * len(gathered.variants)
        if listed and not gathered.status:
            index = NameIndex(((name, k) for k, name in enumerate(listed.names)), self._plan.contigs)
            places = [index.get(variant.site) for variant in gathered.variants]
            found = len({*places, *map(index.get, gathered.left_out)} - {None})
            notes.update({FOUND: found, NOT_FOUND: len(set(listed.names)) - found})
        members = []
        for variant, place in zip(gathered.variants, places, strict=True):
            if place is None:  # another allele at a listed position
                continue
            annotations: Iterable[str] = listed.annotations[place] if listed and listed.annotations else ()
            if field:
                annotations = field.terms_in_gene(variant.site, own.name, own.gene_id)
                notes[UNANNOTATED] += not annotations
            weight = listed.weights[place] if listed and listed.weights else None
            members.append(Member(variant, annotations, self._weights.get(variant.site) if self._weights else weight))
        return members

    def gene(self, members: Sequence[Member]) -> Gene:
        variants = [member.variant for member in members]
        if members[0].weight is None:
            return build_gene(variants, frequency_weights(variants, self._options.weights))
        return build_gene(variants, np.array([member.weight for member in members]) ** 2)

    @staticmethod
    def chosen(members: Sequence[Member], mask: Mask, cutoff: float) -> tuple[int, ...]:
        return tuple(
            k for k, m in enumerate(members) if within(m.variant.frequency, cutoff) and mask.takes(m.annotations)
        )

    def result(self, members: Sequence[Member]) -> GeneResult:
        if not members:
            return GeneResult("no_variants")
        if _allele_count(members) < self._options.min_mac:
            return GeneResult("low_mac")
        return self.tester.test(self.gene(members))

    def __call__(self, gathered: Gathered) -> Tested:
        tested = Tested(gathered.set, [])
        members = self.members(gathered, tested.notes)
        results: dict[tuple[int, ...], GeneResult] = {}  # masks often pick the same variants
        for mask, cutoff in self.cells:
            chosen = self.chosen(members, mask, cutoff)
            own = [members[k] for k in chosen]
            if chosen not in results:
                results[chosen] = GeneResult(gathered.status) if gathered.status else self.result(own)
            tested.rows.append(Row(mask.name, cutoff, len(own), _allele_count(own), results[chosen]))
        if len(self.cells) > 1:
            usable = {chosen: result for chosen, result in results.items() if result.status == "ok"}
            union = [members[k] for k in sorted({k for chosen in usable or results for k in chosen})]
            combined = combine_results(list(usable.values())) if usable else results[max(results, key=len)]
            tested.rows.append(Row(COMBINED, None, len(union), _allele_count(union), combined))
        return tested


def _allele_count(members: Iterable[Member]) -> float:
    return math.fsum(member.variant.allele_count for member in members)


def combine_results(results: Sequence[GeneResult]) -> GeneResult:
    log_p, error = cauchy_combine([own.log_p for own in results], [own.p_rel_se for own in results])
    traits = tuple(_combined([own.log_p_traits[k] for own in results]) for k in range(2))
    asymptotic = _combined([own.log_p_asymptotic for own in results])
    return GeneResult(log_p_asymptotic=asymptotic, log_p=log_p, p_method="cauchy", p_rel_se=error, log_p_traits=traits)


def _combined(log_ps: list[float]) -> float:
    """NaN if any is: combining only those that were computed would favour the small ones."""
    return math.nan if any(map(math.isnan, log_ps)) else cauchy_combine(log_ps, [0.0] * len(log_ps))[0]
