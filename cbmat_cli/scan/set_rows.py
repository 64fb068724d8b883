"""One gathered set, tested under each mask and frequency cutoff."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from cbmat_cli.association.cauchy import cauchy_combine, shares
from cbmat_cli.association.effects import count_carriers
from cbmat_cli.association.engine import Engine
from cbmat_cli.association.gene import Gene, build_gene, weighted_by_frequency
from cbmat_cli.association.result import CarrierCounts, GeneResult
from cbmat_cli.inputs.set_files import COMBINED
from cbmat_cli.inputs.sets import Mask, VariantSet
from cbmat_cli.results.columns import Row
from cbmat_cli.results.variants_file import ListedVariant
from cbmat_cli.scan.filters import VariantOptions, is_rare_enough, within
from cbmat_cli.scan.members import Member


class SetRows:
    """Makes a set's rows: one for each mask and cutoff, and one that combines them."""

    def __init__(self, engine: Engine, masks: Sequence[Mask], options: VariantOptions) -> None:
        self.engine, self._options = engine, options
        self.cells = [(mask, cutoff) for mask in masks for cutoff in options.max_maf]
        self.rows_a_set = len(self.cells) + (len(self.cells) > 1)

    def gene(self, members: Sequence[Member]) -> Gene:
        variants = [member.variant for member in members]
        if members[0].weight is None:
            return weighted_by_frequency(variants, self._options.weights)
        return build_gene(variants, np.array([member.weight for member in members]) ** 2)

    def chosen(self, members: Sequence[Member], mask: Mask, cutoff: float) -> tuple[int, ...]:
        # "singleton" is no frequency, so the lowest other cutoff holds for the outside one.
        outside = cutoff or min(filter(None, self._options.max_maf), default=1.0)
        return tuple(
            k
            for k, own in enumerate(members)
            if is_rare_enough(own.variant, cutoff)
            and within(own.outside_frequency, outside)
            and mask.takes(own.annotations)
        )

    def variants(self, members: Sequence[Member]) -> Iterator[ListedVariant]:
        weights = np.sqrt(self.gene(members).weights) if members else np.empty(0)
        carriers = [count_carriers([own.variant], self.engine.model) for own in members]
        for mask, cutoff in self.cells:
            for k in self.chosen(members, mask, cutoff):
                yield ListedVariant(mask.name, cutoff, members[k].variant, weights[k], carriers[k])

    def result(self, members: Sequence[Member]) -> GeneResult:
        if not members:
            return GeneResult("no_variants")
        if _allele_count(members) < self._options.min_mac:
            return GeneResult("low_mac")
        return self.engine.test(self.gene(members))

    def rows(self, variant_set: VariantSet, members: Sequence[Member], status: str | None = None) -> list[Row]:
        """`status` says why the set cannot be tested, if it cannot."""

        @cache
        def carriers(chosen: tuple[int, ...]) -> CarrierCounts:
            return count_carriers([members[k].variant for k in chosen], self.engine.model)

        def row(mask: str, cutoff: float | None, chosen: tuple[int, ...], result: GeneResult) -> Row:
            allele_count, result = _allele_count(members[k] for k in chosen), replace(result, carriers=carriers(chosen))
            model = self.engine.model
            return Row(
                variant_set, mask, cutoff, model.n_samples, len(chosen), allele_count, result, model.summary["traits"]
            )

        choices = [self.chosen(members, *cell) for cell in self.cells]
        results = {  # masks often pick the same variants
            chosen: GeneResult(status) if status else self.result([members[k] for k in chosen])
            for chosen in dict.fromkeys(choices)
        }
        combined = None
        if len(self.cells) > 1:
            usable = [chosen for chosen, result in results.items() if result.status == "ok"]
            union = tuple(sorted({k for chosen in usable or results for k in chosen}))
            if usable and self.engine.is_near_the_top(_combined([results[own].log_p_omnibus for own in usable])):
                for own in usable:  # the combined row needs each trait's own test from all of them
                    results[own] = self._with_each_trait(results[own], [members[k] for k in own])
            whole = combine_results([results[own] for own in usable]) if usable else results[max(results, key=len)]
            combined = row(COMBINED, None, union, whole)
        rows = [
            row(mask.name, cutoff, own, results[own]) for (mask, cutoff), own in zip(self.cells, choices, strict=True)
        ]
        return rows + [combined] if combined else rows

    def _with_each_trait(self, result: GeneResult, members: Sequence[Member]) -> GeneResult:
        if not math.isnan(result.log_p_both):
            return result
        return replace(result, log_p_omnibus_traits=self.engine.trait_omnibus_log_ps(self.gene(members).normalised()))


def _allele_count(members: Iterable[Member]) -> float:
    return math.fsum(member.variant.allele_count for member in members)


def combine_results(results: Sequence[GeneResult]) -> GeneResult:
    log_ps, omnibus = [own.log_p for own in results], [own.log_p_omnibus for own in results]
    burdens = [own.log_p_burden for own in results if not math.isnan(own.log_p_burden)]
    return GeneResult(
        log_p_asymptotic=_combined([own.log_p_asymptotic for own in results]),
        log_p=_combined(log_ps),
        p_method="cauchy",
        p_rel_se=_combined_error(log_ps, [own.p_rel_se for own in results]),
        log_p_traits=tuple(_combined([own.log_p_traits[k] for own in results]) for k in range(2)),
        log_p_burden=_combined(burdens),
        log_p_omnibus=_combined(omnibus),
        omnibus_rel_se=_combined_error(omnibus, [own.omnibus_rel_se for own in results]),
        best_part=min(results, key=lambda own: own.log_p_reported).best_part,
        log_p_omnibus_traits=tuple(_combined([own.log_p_omnibus_traits[k] for own in results]) for k in range(2)),
    )


def _combined(log_ps: list[float]) -> float:
    """NaN if any is: combining only those that were computed would favour the small ones."""
    return math.nan if not log_ps or any(map(math.isnan, log_ps)) else cauchy_combine(log_ps)


def _combined_error(log_ps: list[float], errors: list[float]) -> float:
    """At most this, since the rows' errors may be correlated."""
    return sum(share * error for share, error in zip(shares(log_ps), errors, strict=True))
