"""The paper's simulations. Rejection rates at 1% come as repeats x cells x COLUMNS x (P_ASYMPTOTIC, P)."""

import tomllib
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np

from cbmat_cli.association.tester import Tester
from cbmat_cli.errors import CbmatError
from cbmat_cli.model.fitting import fit_null_model
from cbmat_cli.options import COMBINE_NAMES, AssociationOptions, FitOptions
from cbmat_cli.simulate.traits import (
    EffectDesign,
    TraitDesign,
    draw_covariates,
    draw_effects,
    draw_traits,
    genetic_values,
)
from tests.paper.combinations import combined_ps, simulated_ps
from tests.paper.decisions import LOG_ALPHA, kendall_rate, rejection_rates
from tests.paper.packages import package_rates
from tests.paper.regions import draw_regions
from tests.validation.jobs import BETA, FLAT, gene_of

# The paper's design puts the Student trait first, but its results and their captions put it second.
PAIRS = {"a": ("gamma", "gamma"), "b": ("gamma", "student"), "c": ("probit", "gamma")}
PAIR_NAMES = {"a": "Exponential, Exponential", "b": "Exponential, Student", "c": "binary, Exponential"}
TAUS = (0.05, 0.2, 0.4)
ERROR_CELLS = list(product(("gaussian", "frank", "clayton"), TAUS))
POWER_CELLS = list(product((0, 0.4, 0.8), TAUS, (0.1, 0.2)))
HERITABILITY = 0.02

TRUE, AIC, KENDALL = "CBMAT, true", "CBMAT, AIC", "CBMAT, Kendall"
PLAIN = ["MURAT", "Het", "Hom"]
TRANSFORMED = [f"{name}, INT" for name in PLAIN]
COMPARATORS = [name for pair in zip(PLAIN, TRANSFORMED, strict=True) for name in pair]
METHODS = [TRUE, AIC, *COMPARATORS]  # the paper's columns
MISFITS = ["Gaussian", "Clayton", "Frank", "AIC"]
WEIGHTED, PACKAGED = "weighted {}", "packaged {}"
COLUMNS = [*METHODS, KENDALL, *MISFITS, *(kind.format(name) for kind in (WEIGHTED, PACKAGED) for name in COMPARATORS)]

_CONFIGS = Path(__file__).parents[2] / "configs"


def _test_options(config):
    settings = tomllib.loads((_CONFIGS / f"{config}.toml").read_text())
    return AssociationOptions(tuple(np.atleast_1d(settings["rho"])), settings["trait-scale"], trait_p_below=0)


_CBMAT = _test_options("paper")
_COMPARATORS = [_test_options(config) for config in ("murat", "multiskat-het", "multiskat-hom")]


class Regions:
    """The same regions, in the form that each method takes."""

    def __init__(self, regions):
        self.n_samples = regions[0][0].n_samples
        self.flat, self.weighted = ([gene_of(own, shapes).normalised() for own in regions] for shapes in (FLAT, BETA))
        self.matrices = [
            np.column_stack([np.nan_to_num(variant.dense(), nan=2 * variant.frequency) for variant in own])
            for own in regions
        ]


class Study:
    """One simulated pair of traits, and the rejection rates of the methods run on it so far.

    A huge effect in one carrier can make a model unfit to use. The methods that need it are then left without a rate.
    """

    def __init__(self, design, regions, rng, shift=0.0):
        self.design, self.regions, self.rates = design, regions, {}
        self.covariates = draw_covariates(regions.n_samples, rng)
        self.traits = draw_traits(design, self.covariates, rng, shift)

    def fit(self, margins, copula, transform="none"):
        return fit_null_model(self.traits, self.covariates, FitOptions(margins, (copula,), transform))

    def linear_models(self):
        for names, transform in ((PLAIN, "none"), (TRANSFORMED, "int")):
            with suppress(CbmatError):
                yield names, self.fit(("gaussian", "gaussian"), "gaussian", transform)

    def true_testers(self):
        """CBMAT's with the true model, or none."""
        with suppress(CbmatError):
            yield Tester(self.fit(self.design.margins, self.design.copula), _CBMAT)

    def cbmat_rates(self, model):
        return rejection_rates([Tester(model, _CBMAT)], self.regions.flat)[0]

    def run_cbmat(self, choose_margins=True):
        """Returns the model with the true margins and copula."""
        margins, copula = self.design.margins, self.design.copula
        model = self.fit(("auto", "auto") if choose_margins else margins, copula)
        rates = self.cbmat_rates(model)
        if choose_margins:
            self.rates[AIC] = rates
        if tuple(model.summary["margins"]) != margins:
            model = self.fit(margins, copula)
            rates = self.cbmat_rates(model)
        self.rates[TRUE] = rates
        return model

    def run_kendall(self, true_model):
        self.rates[KENDALL] = kendall_rate(Tester(true_model, _CBMAT), self.regions.flat), np.nan

    def run_wrong_copulas(self, true_model):
        wrong = [self.fit(self.design.margins, copula) for copula in ("clayton", "frank")]
        rates = [self.rates[TRUE], *map(self.cbmat_rates, wrong)]
        chosen = np.argmin([model.summary["aic"] for model in (true_model, *wrong)])
        self.rates.update(zip(MISFITS, [*rates, rates[chosen]], strict=True))

    def run_comparators(self, weighted, packaged):
        for names, model in self.linear_models():
            testers = [Tester(model, options) for options in _COMPARATORS]
            self.rates.update(zip(names, rejection_rates(testers, self.regions.flat), strict=True))
            if weighted:
                rates = rejection_rates(testers, self.regions.weighted)
                self.rates.update(zip(map(WEIGHTED.format, names), rates, strict=True))
            if packaged:
                rates = [(rate, np.nan) for rate in package_rates(model, self.regions.matrices)]
                self.rates.update(zip(map(PACKAGED.format, names), rates, strict=True))

    def row(self):
        return [self.rates.get(name, (np.nan, np.nan)) for name in COLUMNS]


def type_one_error(rng, margins, vcf, fits, regions_a_fit):
    """The cells with a Gaussian copula also get the columns that are not in the paper's main tables."""
    regions, rows = Regions(draw_regions(rng, vcf, regions_a_fit)), []
    for _, (copula, tau) in product(range(fits), ERROR_CELLS):
        if regions_a_fit == 1:
            regions = Regions(draw_regions(rng, vcf, 1))
        study, has_extras = Study(TraitDesign(margins, copula, tau), regions, rng), copula == "gaussian"
        study.run_comparators(weighted=has_extras, packaged=has_extras)
        with suppress(CbmatError):
            model = study.run_cbmat()
            if has_extras:
                study.run_kendall(model)
                study.run_wrong_copulas(model)
        rows.append(study.row())
    return np.reshape(rows, (fits, len(ERROR_CELLS), len(COLUMNS), 2))


def _studies_with_effects(rng, margins, copula, vcf, replicates):
    """One region serves all the cells of a replicate, with fresh effects and traits in each."""
    for variants in draw_regions(rng, vcf, replicates):
        regions = Regions([variants])
        for rho, tau, fraction in POWER_CELLS:
            shift = genetic_values(variants, draw_effects(variants, EffectDesign(HERITABILITY, fraction, rho), rng))
            yield Study(TraitDesign(margins, copula, tau), regions, rng, shift)


def power(rng, margins, copula, vcf, replicates, with_comparators=True):
    rows = []
    for study in _studies_with_effects(rng, margins, copula, vcf, replicates):
        with suppress(CbmatError):
            study.run_kendall(study.run_cbmat(choose_margins=with_comparators))
        if with_comparators:
            study.run_comparators(weighted=False, packaged=True)
        rows.append(study.row())
    return np.reshape(rows, (replicates, len(POWER_CELLS), len(COLUMNS), 2))


def _best_published_margins(summary):
    """The paper's AIC has no log-normal to choose."""
    fits = [own for own in summary["candidates"] if own["name"] != "lognormal" and own["aic"] is not None]
    fits.sort(key=lambda own: own["aic"])
    return tuple(
        next(own["name"] for own in fits if own["part"] == f"margin of {trait}") for trait in summary["traits"]
    )


def published_aic_loss(rng, margins, vcf, replicates):
    """Studies x (P_ASYMPTOTIC, P): the true margins' rejection, less that of the best of the paper's margins."""
    losses = []
    for study in _studies_with_effects(rng, margins, "gaussian", vcf, replicates):
        with suppress(CbmatError):
            chosen, loss = _best_published_margins(study.fit(("auto", "auto"), "gaussian").summary), np.zeros(2)
            if chosen != margins:
                true, other = (study.cbmat_rates(study.fit(own, "gaussian")) for own in (margins, chosen))
                loss = true - other
            losses.append(loss)
    return np.array(losses)


def audit(rng, margins, vcf, replicates):
    """Tests x (the tables' decision, that of a scan's p-value) x (P_ASYMPTOTIC, P), on studies with effects."""
    rows = []
    for study in _studies_with_effects(rng, margins, "gaussian", vcf, replicates):
        comparators = [Tester(model, options) for _, model in study.linear_models() for options in _COMPARATORS]
        for tester in [*study.true_testers(), *comparators]:
            result = tester.test(study.regions.flat[0])
            in_full = np.array([result.log_p_asymptotic, result.log_p]) <= LOG_ALPHA
            rows.append((rejection_rates([tester], study.regions.flat)[0], in_full))
    return np.array(rows, float)


def combine_ratios(rng, margins, vcf, genes):
    """Genes x COMBINE_NAMES: each p-value over its simulated value, for genes with a min-p from 0.002 to 0.05."""
    rows = []
    while len(rows) < genes:
        studies = _studies_with_effects(rng, margins, "gaussian", vcf, 1)
        for study, tester in ((own, tester) for own in studies for tester in own.true_testers()):
            spectrum = tester.spectrum(study.regions.flat[0])
            ours = combined_ps(spectrum, tester.grid, rng)
            if 0.002 < ours["min-p"] < 0.05:
                simulated = simulated_ps(spectrum, tester.grid, rng)
                rows.append([ours[method] / simulated[method] for method in COMBINE_NAMES])
                break  # the next gene comes from another region
    return np.array(rows)
