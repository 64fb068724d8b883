"""From files to a fitted null model: samples, conditioning variants, the fit, and its warnings."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from cbmat_cli.errors import CbmatError, some
from cbmat_cli.genotypes.files import GenotypeFiles
from cbmat_cli.genotypes.source import Coverage, Request
from cbmat_cli.genotypes.variant import Variant
from cbmat_cli.inputs.cohort import MAX_COVARIATE_COLUMNS, Cohort, CohortOptions, load_cohort
from cbmat_cli.inputs.cohort_record import recorded
from cbmat_cli.inputs.contigs import ContigNames
from cbmat_cli.inputs.sets import point_intervals
from cbmat_cli.inputs.variant_names import NameIndex, parse_name, read_names
from cbmat_cli.model.checks import warn_of_unequal_spread
from cbmat_cli.model.fitting import fit_null_model
from cbmat_cli.model.null_model import NullModel
from cbmat_cli.options import FitOptions
from cbmat_cli.scan.filters import Ploidy
from cbmat_cli.workers import Workers

log = logging.getLogger(__name__)


def condition_names(given: Sequence[str]) -> list[str]:
    """Each item is a variant, or a file that lists some."""
    names = [name for item in given for name in (read_names(Path(item)) if Path(item).is_file() else [item])]
    if len(set(names)) > MAX_COVARIATE_COLUMNS:
        raise CbmatError(f"--condition names {len(set(names))} variants, and the limit is {MAX_COVARIATE_COLUMNS}.")
    return list(dict.fromkeys(names))


def fit_from_files(
    files: GenotypeFiles, table: CohortOptions, options: FitOptions, condition: Sequence[str], workers: Workers
) -> NullModel:
    cohort = load_cohort(table, options.margins, files.samples, files.name)
    variants = _conditioning_variants(files, cohort, condition, workers) if condition else []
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
            if k != model.binary_index and not is_stratified:
                warn_of_unequal_spread(model.marginal_residuals[:, k], trait, name, groups)
    more = {"case_label": cohort.case_label, "strata": table.strata, "conditioned": names, "condition": list(condition)}
    tables = {"table_options": {name: recorded(name, value) for name, value in asdict(table).items()}}
    return replace(model, summary=model.summary | more | tables, sample_ids=np.array(cohort.sample_ids), sex=cohort.sex)


def describe(model: NullModel) -> str:
    summary = model.summary
    margins = " and ".join(
        f"{trait} {margin}" for trait, margin in zip(summary["traits"], summary["margins"], strict=True)
    )
    return (
        f"Null model: {margins}; {summary['copula']} copula, theta {summary['theta']['estimate']:.4g}, "
        f"Kendall's tau {summary['kendall_tau']:.3f}; {model.n_samples} samples."
    )


def _conditioning_variants(
    files: GenotypeFiles, cohort: Cohort, names: Sequence[str], workers: Workers
) -> list[Variant]:
    contigs = ContigNames((), files.known_contigs)
    index, request = NameIndex(((name, name) for name in names), contigs), Request(contigs, workers=workers)
    keys = [parse_name(name, contigs) for name in names]
    places = [key[:2] for key in keys if key]
    if None in keys:
        places += [site[:2] for site in files.sites(request) if index.get(site)]
    positions = defaultdict(set)
    for contig, position in places:
        positions[contig].add(position)
    coverage = Coverage({contig: point_intervals(own) for contig, own in positions.items()})
    ploidy, matched = Ploidy(cohort.sex, files.build, files.options.dosage, Counter()), set()
    found: dict[str, Variant] = {}
    for item in files.read(replace(request, coverage=coverage), cohort.sample_ids, cohort.sex):
        if isinstance(item, Variant) and (own := index.all(item.site)):
            found.setdefault(item.site.name, ploidy.corrected(item))
            matched.update(own)
    if lacking := [name for name in names if name not in matched]:
        raise CbmatError(
            f"--condition: {files.name} has no variant {some(lacking)}, and there is no such file.\n"
            "Name each variant by its ID or as chr:pos:ref:alt, and give the genotype files that hold them."
        )
    for name, variant in found.items():
        log.info(
            "Conditioning on %s: ALT frequency %.3g, %d missing calls.", name, variant.frequency, len(variant.missing)
        )
    return list(found.values())
