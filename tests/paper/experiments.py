"""The paper's simulations. Every test is reduced to its decision at 1%."""

import math
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from cbmat_cli.association.calibrated import is_small, reaching
from cbmat_cli.association.combine import best_rho, combine
from cbmat_cli.association.draws import count_exceedances
from cbmat_cli.association.null_design import GeneNull
from cbmat_cli.association.tester import Tester
from cbmat_cli.genotypes.files import GenotypeFiles, GenotypeOptions
from cbmat_cli.genotypes.source import Request
from cbmat_cli.genotypes.variant import Variant
from cbmat_cli.inputs.contigs import ContigNames
from cbmat_cli.model.fitting import fit_null_model
from cbmat_cli.options import AssociationOptions, FitOptions
from cbmat_cli.simulate.genotypes import linked_region
from cbmat_cli.simulate.traits import (
    EffectDesign,
    TraitDesign,
    draw_covariates,
    draw_effects,
    draw_traits,
    genetic_values,
)
from tests.validation.jobs import FLAT, gene_of

LOG_ALPHA = math.log(0.01)
N, VARIANTS, REGIONS_A_FIT = 503, 30, 50
TAUS = (0.05, 0.2, 0.4)
COPULAS = ("gaussian", "frank", "clayton")
ERROR_CELLS = list(product(COPULAS, TAUS))
POWER_CELLS = list(product((0, 0.4, 0.8), TAUS, (0.1, 0.2)))
# The paper's columns. Each result is a pair, with P_ASYMPTOTIC and with P; the comparators have no P.
METHODS = ["CBMAT, true", "CBMAT, AIC"] + [
    f"{name}{kind}" for name in ("MURAT", "Het", "Hom") for kind in ("", ", INT")
]
MISFITS = ["Gaussian", "Clayton", "Frank", "AIC"]
AS_PUBLISHED = AssociationOptions(trait_scale="raw")
MURAT = FitOptions(("gaussian", "gaussian"), ("gaussian",))


@cache
def pruned_variants(vcf: Path):
    """The first 503 samples' variants, each with r2 of at most 0.7 to the 50 kept before it."""
    files = GenotypeFiles(GenotypeOptions((str(vcf),)))
    samples, kept, recent = files.samples[:N], [], []
    for item in files.read(Request(ContigNames()), samples, np.zeros(len(samples))):
        if isinstance(item, Variant) and item.site.passed and len(item.missing) < 0.15 * len(samples):
            values = np.nan_to_num(item.dense() - 2 * item.frequency)
            if (size := np.linalg.norm(values)) > 0 and all((other @ values / size) ** 2 <= 0.7 for other in recent):
                kept.append(item.counting_minor())
                recent = [*recent[-49:], values / size]
    return kept


def regions(rng, vcf, count):
    """Runs of 30 consecutive variants: without overlap, if they are simulated."""
    if vcf is None:
        return [linked_region(N, VARIANTS, rng) for _ in range(count)]
    variants = pruned_variants(vcf)
    return [variants[start : start + VARIANTS] for start in rng.integers(0, len(variants) - VARIANTS + 1, count)]


def is_far_from_rejection(spectrum, grid):
    """A sum of chi-squares exceeds its mean by 1.25 standard deviations over 9% of the time, so p is well above 1%."""
    excess = (spectrum.squares + spectrum.shift - spectrum.traces) @ [1 + grid, 1 - grid]
    return (excess < 1.25 * np.sqrt(2 * spectrum.covariance(grid).diagonal())).all()


def published_log_p(tester, gene, spectrum, method="min-p"):
    log_p_min = best_rho(spectrum, tester.grid)[1]
    if not LOG_ALPHA - math.log(len(tester.grid)) < log_p_min < LOG_ALPHA:  # the grid costs a factor of 1 to 10
        return log_p_min
    return combine(method, spectrum, tester.grid, log_p_min, lambda: tester.generator(gene, 2))


def resampled_log_p(tester, gene):
    """P by plain draws, stopped as soon as its side of 1% is settled to a precision of 15%."""
    null = GeneNull(tester.pool, gene)
    recipe, observed = null.recipe(null.normal_variants(2.6), is_small(tester.pool))
    hits, draws = count_exceedances(recipe, reaching(observed), 44, 4400, tester.generator(gene, 0))
    return math.log(max(hits, 1) / draws)


def cbmat_rejects(model, genes, second="calibrated"):
    tester, rows = Tester(model, AS_PUBLISHED), []
    for gene in genes:
        spectrum = tester.spectrum(gene)
        if is_far_from_rejection(spectrum, tester.grid):
            rows.append((0, 0))
            continue
        other = (
            resampled_log_p(tester, gene) if second == "calibrated" else published_log_p(tester, gene, spectrum, second)
        )
        rows.append((published_log_p(tester, gene, spectrum), other))
    return (np.array(rows) <= LOG_ALPHA).mean(axis=0)


def comparators_reject(model, genes):
    """MURAT, Het and Hom."""
    tester, rows = Tester(model, AS_PUBLISHED), []
    for gene in genes:
        spectrum = tester.spectrum(gene)
        if is_far_from_rejection(spectrum, np.append(tester.grid, 1)):
            rows.append((0, 0, 0))
        else:
            rows.append((published_log_p(tester, gene, spectrum), spectrum.log_p(0), spectrum.log_p(1)))
    return (np.array(rows) <= LOG_ALPHA).mean(axis=0)


def all_methods(traits, covariates, margins, copula, genes):
    """METHODS x 2, and the model with the true margins."""
    rates = np.full((len(METHODS), 2), np.nan)
    model = fit_null_model(traits, covariates, FitOptions(copulas=(copula,)))
    rates[:2] = cbmat_rejects(model, genes)
    if tuple(model.summary["margins"]) != margins:
        model = fit_null_model(traits, covariates, FitOptions(margins, (copula,)))
        rates[0] = cbmat_rejects(model, genes)
    for k, transform in enumerate(("none", "int")):
        rates[2 + k :: 2, 0] = comparators_reject(
            fit_null_model(traits, covariates, replace(MURAT, transform=transform)), genes
        )
    return rates, model


def type_one_error(rng, margins, vcf, fits):
    """Fits x ERROR_CELLS x (METHODS, then MISFITS for the Gaussian copula's cells) x 2."""
    genes = [gene_of(variants, FLAT) for variants in regions(rng, vcf, REGIONS_A_FIT)]
    n = regions(rng, vcf, 1)[0][0].n_samples
    rates = np.full((fits, len(ERROR_CELLS), len(METHODS) + len(MISFITS), 2), np.nan)
    for own, (cell, (copula, tau)) in product(rates, enumerate(ERROR_CELLS)):
        covariates = draw_covariates(n, rng)
        traits = draw_traits(TraitDesign(margins, copula, tau), covariates, rng)
        own[cell, : len(METHODS)], model = all_methods(traits, covariates, margins, copula, genes)
        if copula == "gaussian":
            wrong = [fit_null_model(traits, covariates, FitOptions(margins, (name,))) for name in ("clayton", "frank")]
            three = [own[cell, 0], *(cbmat_rejects(other, genes) for other in wrong)]
            own[cell, len(METHODS) :] = [*three, three[np.argmin([other.summary["aic"] for other in (model, *wrong)])]]
    return rates


def _studies(rng, margins, vcf, replicates):
    """One region serves all the cells of a replicate, with fresh effects and traits in each."""
    for replicate, variants in enumerate(regions(rng, vcf, replicates)):
        genes = [gene_of(variants, FLAT)]
        for cell, (rho, tau, fraction) in enumerate(POWER_CELLS):
            covariates = draw_covariates(variants[0].n_samples, rng)
            shift = genetic_values(variants, draw_effects(variants, EffectDesign(0.02, fraction, rho), rng))
            yield (
                (replicate, cell),
                draw_traits(TraitDesign(margins, tau=tau), covariates, rng, shift),
                covariates,
                genes,
            )


def power(rng, margins, vcf, replicates):
    """Replicates x POWER_CELLS x (METHODS, then Appendix D's analytic and resampled pair) x 2."""
    rates = np.empty((replicates, len(POWER_CELLS), len(METHODS) + 1, 2))
    for place, traits, covariates, genes in _studies(rng, margins, vcf, replicates):
        rates[place][:-1], model = all_methods(traits, covariates, margins, "gaussian", genes)
        rates[place][-1] = cbmat_rejects(model, genes, "min-p-kendall") if "student" in margins else np.nan
    return rates


def appendix_d(rng, margins, vcf, replicates):
    """Replicates x POWER_CELLS x (analytic, resampled)."""
    rates = np.empty((replicates, len(POWER_CELLS), 2))
    for place, traits, covariates, genes in _studies(rng, margins, vcf, replicates):
        model = fit_null_model(traits, covariates, FitOptions(margins, ("gaussian",)))
        rates[place] = cbmat_rejects(model, genes, "min-p-kendall")
    return rates
