"""From files to a fitted null model: samples, conditioning variants, the fit, and its warnings."""

import hashlib
import json
import logging
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from cbmat_cli import __version__
from cbmat_cli.conditioning import conditioning_variants
from cbmat_cli.genotypes.files import GenotypeFiles
from cbmat_cli.inputs.cohort import Cohort, CohortOptions, load_cohort
from cbmat_cli.inputs.cohort_record import recorded
from cbmat_cli.inputs.kinship import read_kinship
from cbmat_cli.inputs.predictions import read_predictions
from cbmat_cli.model.checks import warn_of_unequal_spread
from cbmat_cli.model.fitting import fit_null_model
from cbmat_cli.model.kinship import CLOSE, with_relatives
from cbmat_cli.model.null_model import NullModel
from cbmat_cli.model.polygenic import with_predictions
from cbmat_cli.options import FitOptions
from cbmat_cli.workers import Workers

log = logging.getLogger(__name__)


def fit_from_files(
    files: GenotypeFiles, table: CohortOptions, options: FitOptions, condition: Sequence[str], workers: Workers
) -> NullModel:
    cohort = load_cohort(table, options.margins, files.samples, files.name)
    relatives = read_kinship(table.kinship, cohort.people, CLOSE) if table.kinship else None
    predictions = None
    if table.pred:
        predictions = read_predictions(table.pred, cohort.trait_names, cohort.people, ~np.isnan(cohort.traits))
        if not table.kinship:
            log.info("--pred does not replace --kinship: if the cohort has relatives, give that too.")
    variants = conditioning_variants(files, cohort, condition, workers) if condition else []
    names = [variant.site.name for variant in variants]
    genotypes = [variant.mean_imputed() for variant in variants]
    covariates = np.column_stack([cohort.covariates, *genotypes]) if variants else cohort.covariates
    log.info("Fitting the null model.")
    model = fit_null_model(
        cohort.traits, covariates, options, cohort.trait_names, cohort.covariate_names + names, cohort.strata
    )
    for name, groups in cohort.groups.items():
        is_stratified = cohort.strata is not None and all(
            np.ptp(groups[model.strata == s]) == 0 for s in np.unique(model.strata)
        )
        for k, trait in enumerate(cohort.trait_names):
            if k not in model.binary_traits and not is_stratified:
                observed = ~np.isnan(cohort.traits[:, k])
                warn_of_unequal_spread(model.marginal_residuals[observed, k], trait, name, groups[observed])
    if relatives:
        model = with_relatives(model, *relatives)
    if predictions:
        model = with_predictions(model, *predictions)
    more = {"case_label": cohort.case_label, "strata": table.strata, "conditioned": names, "condition": list(condition)}
    more["fit_digest"] = _fit_digest(cohort, covariates, names, model)
    tables = {name: recorded(name, value, cohort.trait_names) for name, value in asdict(table).items()}
    summary = model.summary | more | {"table_options": tables}
    return replace(model, summary=summary, sample_ids=np.array(cohort.sample_ids), sex=cohort.sex)


def _fit_digest(cohort: Cohort, covariates: np.ndarray, conditioned: Sequence[str], model: NullModel) -> str:
    """What went into the fit. Unlike the model's fingerprint, it is the same on every kind of CPU."""
    choices = [model.summary[name] for name in ("traits", "margins", "copula", "transform")]
    digest = hashlib.sha256(json.dumps([__version__, choices, conditioned, cohort.sample_ids]).encode())
    for array in (cohort.traits, covariates, model.strata, cohort.sex):
        digest.update(array.tobytes())
    for added in (model.relative_pairs, model.relatedness, model.polygenic_predictions):
        if added is not None:
            digest.update(np.ascontiguousarray(added).data)
    if "polygenic" in model.summary:
        digest.update(json.dumps(model.summary["polygenic"]).encode())
    return digest.hexdigest()[:16]


def describe(model: NullModel) -> str:
    summary = model.summary
    margins = " and ".join(
        f"{trait} {margin}" for trait, margin in zip(summary["traits"], summary["margins"], strict=True)
    )
    return (
        f"Null model: {margins}; {summary['copula']} copula, theta {summary['theta']['estimate']:.4g}, "
        f"Kendall's tau {summary['kendall_tau']:.3f}; {model.n_samples} samples.\n"
        f"Covariates fitted: {', '.join(summary['covariates']) or 'none'}."
    )
