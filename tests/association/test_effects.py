import numpy as np
import pytest
from scipy import optimize, special, stats

import cbmat_cli
from cbmat_cli.association.engine import Engine
from cbmat_cli.association.one_trait import OneTrait
from cbmat_cli.options import AssociationOptions
from tests.support import gene_from, random_genotypes, table


def cohort(seed, frequencies, log_odds_ratio, n=1500):
    rng = np.random.default_rng(seed)
    covariates = np.column_stack([rng.integers(0, 2, n), rng.normal(size=n)])
    matrix = random_genotypes(rng, n, frequencies)
    count = matrix.sum(axis=1)
    disease = rng.random(n) < special.expit(-2 + covariates @ [0.4, 0.6] + log_odds_ratio * count)
    return np.column_stack([disease, np.exp(rng.normal(size=n) + covariates[:, 1] + 0.3 * count)]), covariates, matrix


@np.errstate(all="ignore")
def firth_by_brute_force(cases, columns):
    """The last coefficient and its profile interval, by a general optimiser on the penalised likelihood."""

    def loss(coefficients):
        risk = special.expit(columns @ coefficients)
        penalty = np.linalg.slogdet((columns.T * risk * (1 - risk)) @ columns)[1] / 2
        return -stats.bernoulli.logpmf(cases, risk).sum() - penalty

    best = optimize.minimize(loss, np.zeros(columns.shape[1]))

    def fall(beta):
        return optimize.minimize(lambda own: loss(np.append(own, beta)), best.x[:-1]).fun - best.fun - 1.920729

    beta = best.x[-1]
    return beta, optimize.brentq(fall, beta - 7, beta, xtol=1e-3), optimize.brentq(fall, beta, beta + 7, xtol=1e-3)


@pytest.mark.parametrize(
    ("frequencies", "log_odds_ratio"),
    [([0.002] * 4, 1.5), ([0.001] * 3, -30), ([0.001] * 2, 30), ([0.0], 0), ([0.1, 0.3], 0.3)],
    ids=["rare", "no carrier is a case", "all are", "one carrier", "common"],
)
def test_the_log_odds_ratio_is_firths(frequencies, log_odds_ratio):
    traits, covariates, matrix = cohort(1, frequencies, log_odds_ratio)
    model = cbmat_cli.fit_null(traits, covariates, margins=("probit", "lognormal"), copula="gaussian")
    beta, low, high = firth_by_brute_force(
        traits[:, 0], np.column_stack([np.ones(1500), covariates, matrix.sum(axis=1)])
    )
    for exact, allowed in ((True, 0.002), (False, 0.05)):  # shares of the interval's width
        own = OneTrait(model, 0).effect(gene_from(matrix), exact)
        assert own.beta == pytest.approx(beta, abs=allowed * (high - low))
        assert (own.low, own.high) == pytest.approx((low, high), abs=(0.01 + allowed) * (high - low))


@pytest.mark.parametrize("share_measured", [1, 0.5])
def test_a_continuous_effect_is_least_squares_on_the_normal_scores(share_measured):
    traits, covariates, matrix = cohort(2, [0.002, 0.01, 0.2], 0)
    matrix[:20, 2], rows = np.nan, np.arange(1500) < 1500 * share_measured
    traits[~rows, 1] = np.nan
    model = cbmat_cli.fit_null(traits, covariates, margins=("probit", "lognormal"), copula="gaussian", one_trait="keep")
    count = np.where(np.isnan(matrix), np.nanmean(matrix, axis=0), matrix).sum(axis=1)
    columns, y = np.column_stack([np.ones(1500), covariates, count])[rows], np.log(traits[rows, 1])
    y = y / np.sqrt(np.linalg.lstsq(columns[:, :-1], y)[1][0] / len(y))
    coefficients, (squares,), *_ = np.linalg.lstsq(columns, y)
    se = np.sqrt(squares / (len(y) - 4) * np.linalg.inv(columns.T @ columns)[-1, -1])
    own = cbmat_cli.test_gene(model, matrix, p_value="asymptotic").effects[1]
    expected = coefficients[-1], se, *stats.t.interval(0.95, len(y) - 4, coefficients[-1], se)
    assert (own.beta, own.se, own.low, own.high) == pytest.approx(expected, rel=1e-6)


def test_a_biomarker_measured_mostly_in_cases_does_not_borrow_the_diseases_effect():
    rng, n = np.random.default_rng(3), 20_000
    matrix, (liability, biomarker) = (
        random_genotypes(rng, n, [0.2]),
        rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], n).T,
    )
    disease = liability + matrix[:, 0] > 1.9
    fit = {"margins": ("probit", "gaussian"), "copula": "gaussian"}
    in_everyone = cbmat_cli.fit_null(np.column_stack([disease, biomarker]), **fit).summary["theta"]["estimate"]
    biomarker[rng.random(n) > np.where(disease, 0.9, 0.1)] = np.nan
    measured = ~np.isnan(biomarker)
    assert stats.linregress(matrix[measured, 0], biomarker[measured]).pvalue < 1e-4
    model = cbmat_cli.fit_null(np.column_stack([disease, biomarker]), one_trait="keep", **fit)
    assert model.summary["theta"]["estimate"] == pytest.approx(in_everyone, abs=0.04)
    result = cbmat_cli.test_gene(model, matrix, precision=0.25)
    assert result.p_omnibus < 1e-20 and result.p_both > 0.01 and abs(result.effects[1].beta) < 3 * result.effects[1].se


def test_the_likelihood_of_samples_with_one_trait():
    rng, n = np.random.default_rng(4), 600
    traits = rng.multivariate_normal([1, 2], [[1, 0.6], [0.6, 2]], n)
    traits[:150, 0] = traits[150:400, 1] = np.nan

    def loglik(own):
        mean, sd, r = own[:2], np.exp(own[2:4]), np.tanh(own[4])
        both = stats.multivariate_normal.logpdf(traits[400:], mean, np.outer(sd, sd) * [[1, r], [r, 1]])
        return both.sum() + np.nansum(stats.norm.logpdf(traits[:400], mean, sd))

    best = optimize.minimize(lambda own: -loglik(own), np.zeros(5))
    summary = cbmat_cli.fit_null(traits, margins=("gaussian", "gaussian"), copula="gaussian", one_trait="keep").summary
    assert (summary["loglik"], summary["theta"]["estimate"]) == pytest.approx((-best.fun, np.tanh(best.x[4])), abs=1e-4)
    with pytest.raises(cbmat_cli.CbmatError, match="one_trait"):
        cbmat_cli.fit_null(traits)


def test_carriers_and_the_list_of_variants(study):
    listing = study.folder / "variants.tsv"
    rows = table(study.scan(max_maf="0.5,0.02,singleton", variants_out=listing, precision=0.3).stdout)
    variants = table(listing.read_text())
    copies = np.array([[call.count("1") for call in record[9:]] for record in study.records[:8]])
    cases = np.array(study.column("T2D")) == "1"
    for cutoff, most in (("0.5", 160), ("0.02", 6), ("singleton", 1)):
        chosen = copies[copies.sum(axis=1) <= most]
        (row,), carries = rows[(rows.GENE == "A") & (cutoff == rows.MAX_MAF)].itertuples(), chosen.any(axis=0)
        assert (carries.sum(), (carries & cases).sum(), (carries & ~cases).sum()) == (
            row.CARRIERS,
            row.CASE_CARRIERS,
            row.CONTROL_CARRIERS,
        )
        listed = variants[(variants.GENE == "A") & (cutoff == variants.MAX_MAF.astype(str))]
        assert listed.MAC.tolist() == chosen.sum(axis=1).tolist()
        assert listed.CASE_CARRIERS.tolist() == (chosen[:, cases] > 0).sum(axis=1).tolist()
    combined = rows[rows.MASK == "combined"]
    assert combined.BETA_TRAIT1.isna().all() and combined[["P_OMNIBUS", "P_BURDEN", "CARRIERS"]].notna().all(axis=None)
    assert study.results(traits="BMI,HDL").CASE_CARRIERS.isna().all()
    assert "different files" in study.error(out=listing, variants_out=listing)


def test_a_trait_that_no_carrier_has_gets_no_effect_and_no_deviate():
    traits, covariates, _ = cohort(5, [0.1], 0)
    traits[:1000, 1], matrix = np.nan, np.eye(1500)[:, [0, 1200]]
    matrix[1300:1320, 0] = np.nan
    model = cbmat_cli.fit_null(traits, covariates, margins=("probit", "lognormal"), copula="gaussian", one_trait="keep")
    disease, biomarker = cbmat_cli.test_gene(model, matrix[:, 0], precision=0.4).effects
    assert np.isfinite(disease.beta) and np.isnan(biomarker.beta)
    z = Engine(model, AssociationOptions()).marginal_z(gene_from(matrix))[:, 1]
    assert np.isnan(z[0]) and z[1] == pytest.approx(model.marginal_residuals[1200, 1], rel=0.02)
