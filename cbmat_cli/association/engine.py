"""Tests genes against one null model."""

import math
import zlib
from dataclasses import replace
from enum import IntEnum
from functools import cached_property, partial

import numpy as np

from cbmat_cli.association.asymptotic.combine import best_rho, combine
from cbmat_cli.association.asymptotic.large_spectrum import LARGE_GENE, leading_spectrum
from cbmat_cli.association.asymptotic.spectrum import Spectrum, full_spectrum
from cbmat_cli.association.effects import Effects
from cbmat_cli.association.gene import Gene
from cbmat_cli.association.meta_summary import MetaSummaries
from cbmat_cli.association.omnibus import BURDEN, SINGLE, VARIANCE, Omnibus, omnibus_test
from cbmat_cli.association.relatives import relatives_in
from cbmat_cli.association.resampling.design import GeneNull
from cbmat_cli.association.resampling.p_value import PValue, calibrated_p
from cbmat_cli.association.resampling.pool import ScorePool, risk_strata
from cbmat_cli.association.resampling.statistics import DirectionSearch, RhoSearch
from cbmat_cli.association.result import GeneResult
from cbmat_cli.association.score import ScaledModel
from cbmat_cli.association.sums import variant_sums
from cbmat_cli.model.null_model import NullModel
from cbmat_cli.options import AssociationOptions

_LOG_P_EXACT_EFFECTS = math.log(1e-3)  # at or below this, a log odds ratio comes from a fit of every coefficient
# Of the share of samples that have a trait. At 0, chance extremes among a trait's few carriers hide effects on the
# other trait; at 1/2, the effects looked for are equal per person, and those on a rarely measured trait are missed.
_EMPHASIS_POWER = 1 / 3


class Purpose(IntEnum):
    """Each has random numbers of its own, so that no result depends on which others were computed."""

    P = 0
    P_OF_A_TRAIT = 1
    ASYMPTOTIC = 2
    OMNIBUS = 3
    OMNIBUS_OF_A_TRAIT = 4


class Engine:
    def __init__(self, model: NullModel, options: AssociationOptions) -> None:
        self.model, self.options = model, options
        self.scaled = ScaledModel(model, options.trait_scale)
        self.grid, self.relatives = np.array(options.rho), relatives_in(model)

    def _strata(self, traits: tuple[int, ...]) -> np.ndarray:
        """The groups within which samples' scores for these traits can be exchanged."""
        model, groups = self.model, self.model.strata
        if model.measuring_strata is not None:
            for own in model.measuring_strata.T[list(traits)]:
                groups = groups * (own.max() + 1) + own
        return risk_strata(model.marginal_residuals[:, [k for k in model.binary_traits if k in traits]], groups)

    def _pool(self, score: np.ndarray, information: np.ndarray, traits: tuple[int, ...]) -> ScorePool:
        model, keys = self.model, None
        if self.relatives:  # a binary trait makes the slabs, or else the one that more samples have
            order = sorted(
                traits, key=lambda k: (k not in model.binary_traits, -np.count_nonzero(model.trait_weights[:, k]))
            )
            residuals = [
                (model.marginal_score if k in model.binary_traits else model.marginal_residuals)[:, k] for k in order
            ]
            keys = np.column_stack([residuals[0], residuals[-1]])
        return ScorePool(score, information, model.basis, self._strata(traits), self.relatives, keys)

    def _joint_pool(self, scaled: ScaledModel) -> ScorePool:
        return self._pool(scaled.score, scaled.information, (0, 1))

    @cached_property
    def pool(self) -> ScorePool:
        return self._joint_pool(self.scaled)

    @cached_property
    def rho_search(self) -> RhoSearch:
        return RhoSearch(self.pool, self.grid)

    @cached_property
    def direction_search(self) -> DirectionSearch:
        """Always on the standardised scale: on the raw one, single precision could lose a trait."""
        is_standardised = self.options.trait_scale == "standardised"
        pool = self.pool if is_standardised else self._joint_pool(ScaledModel(self.model, "standardised"))
        measured = (self.model.trait_weights > 0).mean(axis=0)
        return DirectionSearch(pool, (measured / measured.max()) ** _EMPHASIS_POWER)

    @cached_property
    def trait_searches(self) -> list[DirectionSearch]:
        """Each from its own margin alone. One trait is the pair (L, L): all in the sum, nothing in the difference."""
        searches = []
        for k in range(2):
            score, information = self.model.marginal_score[:, [k]], self.model.marginal_information[:, [k]]
            pair = np.tile(score / score.std(), 2), np.tile(information / score.std() ** 2, 3)
            searches.append(DirectionSearch(self._pool(*pair, (k,))))
        return searches

    @cached_property
    def effects(self) -> Effects:
        return Effects(self.model)

    @cached_property
    def meta_summaries(self) -> MetaSummaries:
        return MetaSummaries(self.model)

    def generator(self, gene: Gene, purpose: Purpose) -> np.random.Generator:
        """Seeded by who carries what, so that neither names nor the rest of the run can change a result."""
        content = zlib.crc32(gene.starts.data, zlib.crc32(gene.samples.data))
        return np.random.default_rng([self.options.seed, content, purpose])

    def spectrum(self, gene: Gene) -> Spectrum | None:
        return (leading_spectrum if gene.n_variants > LARGE_GENE else full_spectrum)(self.scaled, gene)

    def calibrated(self, null: GeneNull) -> PValue:
        """P."""
        return calibrated_p(null, self.rho_search, self.options.precision, self.generator(null.gene, Purpose.P))

    def omnibus(self, null: GeneNull) -> Omnibus:
        search, gene = self.direction_search, null.gene
        null = null if null.pool is search.pool else GeneNull(search.pool, gene)
        return omnibus_test(null, search, self.options.precision, self.generator(gene, Purpose.OMNIBUS))

    @property
    def _trait_precision(self) -> float:
        return 2 * self.options.precision  # each trait's own tests explain a hit, and do not call one

    def trait_log_ps(self, gene: Gene) -> tuple[float, ...]:
        """P, of each trait alone."""
        log_ps = []
        for pool in (search.pool for search in self.trait_searches):
            only_the_sum, rng = RhoSearch(pool, np.ones(1)), self.generator(gene, Purpose.P_OF_A_TRAIT)
            log_ps.append(calibrated_p(GeneNull(pool, gene), only_the_sum, self._trait_precision, rng).log_p)
        return tuple(log_ps)

    def trait_omnibus_log_ps(self, gene: Gene) -> tuple[float, ...]:
        log_ps = []
        for search in self.trait_searches:
            rng = self.generator(gene, Purpose.OMNIBUS_OF_A_TRAIT)
            log_ps.append(omnibus_test(GeneNull(search.pool, gene), search, self._trait_precision, rng).log_p)
        return tuple(log_ps)

    def is_near_the_top(self, log_p: float) -> bool:
        return math.exp(log_p) <= self.options.trait_p_below > 0

    def _unexplained(self, gene: Gene) -> np.ndarray:
        """Each variant's sum of squares, after the covariates."""
        explained = (variant_sums(gene, self.model.basis) ** 2).sum(axis=1) / self.model.n_samples
        return np.bincount(gene.variant, gene.value**2) - explained

    def marginal_z(self, gene: Gene) -> np.ndarray:
        """Variants x traits: each variant's score under one trait's own margin, over its standard deviation.

        NaN where no carrier has the trait.
        """
        z, basis = np.full((gene.n_variants, 2), np.nan), self.model.basis
        for k, has in enumerate(self.model.trait_weights.T > 0):
            own, score = (
                replace(gene, value=gene.value * has[gene.samples].repeat(np.diff(gene.starts))),
                self.model.marginal_score[:, k],
            )
            cross = variant_sums(own, basis)
            explained = (cross * np.linalg.solve(basis[has].T @ basis[has], cross.T).T).sum(axis=1)
            spread = np.sqrt(np.maximum(np.bincount(gene.variant, own.value**2) - explained, 1e-9)) * score[has].std()
            is_carried = np.bincount(gene.variant, own.value * ~gene.imputed) > 0
            z[is_carried, k] = (variant_sums(own, self.model.marginal_score)[:, k] / spread)[is_carried]
        return z

    def test(self, gene: Gene) -> GeneResult:
        if not gene.weights.max() > 1e-60:
            return GeneResult("zero_weights")
        try:
            return self._test(gene)
        except (ArithmeticError, np.linalg.LinAlgError):
            return GeneResult("numerical_failure")

    def _test(self, gene: Gene) -> GeneResult:
        scale, gene = gene.weights.max(), gene.normalised()
        spectrum, resampling = self.spectrum(gene), self.options.p_value == "calibrated"
        # Outlying carriers can leave the observed information no positive part. Resampling does not need it.
        if spectrum is None and (not resampling or self._unexplained(gene) @ gene.weights < 1e-6):
            return GeneResult("no_variance")
        result = GeneResult() if spectrum is None else self._asymptotic_result(gene, spectrum, scale)
        if resampling:
            result = replace(self._with_resampling(result, gene), for_meta=self.meta_summaries.of(gene, scale))
        is_exact = min(result.log_p, result.log_p_reported) <= _LOG_P_EXACT_EFFECTS
        return replace(result, effects=self.effects.of(gene, is_exact))

    def _asymptotic_result(self, gene: Gene, spectrum: Spectrum, weight_scale: float) -> GeneResult:
        rho, log_p_min = best_rho(spectrum, self.grid)
        generator = partial(self.generator, gene, Purpose.ASYMPTOTIC)
        log_p = combine(self.options.combine, spectrum, self.grid, log_p_min, generator)
        if not math.isfinite(log_p):
            raise FloatingPointError("the tail probability is not finite")
        q = float(spectrum.statistic(rho) * weight_scale)
        return GeneResult(rho=rho, q=q, log_p_asymptotic=log_p, log_p=log_p, p_method="asymptotic", p_rel_se=0.0)

    def _with_resampling(self, result: GeneResult, gene: Gene) -> GeneResult:
        null = GeneNull(self.pool, gene)
        p, omnibus = self.calibrated(null), self.omnibus(null)
        result = replace(
            result,
            log_p=p.log_p,
            p_method=p.method,
            p_rel_se=p.relative_error,
            log_p_burden=omnibus.log_p_of(BURDEN),
            log_p_variance=omnibus.log_p_of(VARIANCE),
            log_p_single=omnibus.log_p_of(SINGLE),
            log_p_omnibus=omnibus.log_p,
            omnibus_rel_se=omnibus.relative_error,
            best_part=omnibus.best_part,
        )
        if self.is_near_the_top(p.log_p):
            result = replace(result, log_p_traits=self.trait_log_ps(gene))
        if self.is_near_the_top(omnibus.log_p):
            result = replace(result, log_p_omnibus_traits=self.trait_omnibus_log_ps(gene))
        return result
