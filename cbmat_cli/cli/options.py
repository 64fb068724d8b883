"""The options that several commands share, declared once."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import click

from cbmat_cli import options as settings
from cbmat_cli.cli.command import ListOption, Number, Option, load_configs

INPUT = click.Path(exists=True, dir_okay=False, path_type=Path)
OUTPUT = click.Path(dir_okay=False, allow_dash=True, readable=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)
FRACTION = Number(0, 1)
POSITIVE_FRACTION = Number(0, 1, min_open=True)


def choice(*names: str) -> click.Choice:
    return click.Choice(names)


def _group(name: str) -> tuple[Any, Any]:
    return partial(Option, group=name), partial(ListOption, group=name)


def _shard(ctx: click.Context, parameter: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,6})/(\d{1,6})", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise click.BadParameter(f'"{text}" is not I/N with I from 1 to N, such as 3/20.')
    return int(match[1]), int(match[2])


def _build(ctx: click.Context, parameter: click.Parameter, text: str | None) -> str | None:
    if text is not None and not re.fullmatch(r"(grch|b)?3[78]|hg(19|38)", text, re.IGNORECASE):
        raise click.BadParameter(f'"{text}" is not GRCh37 (hg19) or GRCh38 (hg38).')
    return text and ("GRCh38" if "38" in text else "GRCh37")


# fmt: off
one, many = _group("Genotypes")
VCF = one("--vcf", multiple=True, type=click.Path(exists=True, dir_okay=False, allow_dash=True),
          help="VCF or BCF, compressed or not, indexed or not; - for stdin. Repeatable.")
GENOTYPES = [
    VCF,
    one("--pfile", multiple=True, metavar="PREFIX", help="PLINK 2 .pgen, .pvar and .psam. Repeatable."),
    one("--bfile", multiple=True, metavar="PREFIX", help="PLINK 1 .bed, .bim and .fam. Repeatable."),
    one("--bgen", multiple=True, type=click.Path(exists=True, dir_okay=False), help="BGEN. Repeatable."),
    one("--sample", type=INPUT, help="The BGEN's .sample file, if it is not beside it under the same name."),
    one("--ref-first", is_flag=True, help="The BGEN's first allele is REF, not its last."),
    one("--dosage", is_flag=True, help="Read dosages (VCF DS, PGEN, BGEN), not hard calls."),
    one("--build", callback=_build, metavar="GRCh37|GRCh38",
        help="Places the pseudo-autosomal regions, if the header does not."),
    one("--reader", type=choice("fast", "htslib"), default="fast",
        help="htslib reads VCF and BCF through cyvcf2: far slower, and a cross-check."),
]

one, many = _group("Traits and samples")
TABLES = [
    one("--pheno", type=INPUT, help="Table of traits, and of covariates unless --covar has them."),
    many("--traits", metavar="A,B", help="Two continuous traits, or a binary and a continuous one in either order."),
    many("--covariates", metavar="NAMES", help="Column names; PC1..PC10 is a range. Text becomes indicators."),
    one("--covar", type=INPUT, help="Table of covariates. Without --covariates, all of its columns are used."),
    one("--id-column", metavar="NAME", help="The sample ID column, if it is not obvious."),
    many("--categorical", metavar="NAMES", help="Covariates whose numbers are codes."),
    many("--missing", metavar="CODES", help="Missing-value codes besides an empty cell, NA, NaN, . and #N/A."),
    one("--binary-coding", type=choice("auto", "plink"), default="auto",
        help="plink: 1 is a control, 2 a case, and 0 missing."),
    one("--case", metavar="LABEL", help="The case level of a binary trait with labels of its own."),
    one("--strata", metavar="COLUMN", help="Groups, such as ancestry or study, whose trait variances differ."),
    one("--sex-column", metavar="COLUMN", help="1 or male, 2 or female; used for chromosome X."),
    one("--keep", type=INPUT, help="Analyse only these samples: IID, or FID IID, on each line."),
    one("--remove", type=INPUT, help="Leave these samples out."),
]

one, many = _group("Null model")
MODEL = [
    many("--margins", default="auto,auto", metavar="A,B",
         help=f"Each auto (by AIC) or one of {', '.join(settings.MARGIN_NAMES)}."),
    many("--copula", default="auto", metavar="NAMES",
         help=f"auto (all, by joint AIC), or some of {', '.join(settings.COPULA_NAMES)}."),
    one("--transform", type=choice(*settings.TRANSFORM_NAMES), default="none",
        help="int: inverse-normal residuals, then Gaussian margins."),
    many("--condition", metavar="VARIANTS", help="Variants to take as covariates, or a file that lists them."),
]
NULL = [one("--null", type=INPUT, help="A model from fit-null, in place of the traits and the options above.")]

one, many = _group("Genes and masks")
GENES = one("--genes", type=INPUT, help="BED, GTF, GFF3, refFlat, or a two-column SKAT set file.")
SETS = [
    GENES,
    one("--feature", type=choice("auto", "gene", "exon", "CDS"), default="auto",
        help="The part of a gene to use. auto is gene, or the blocks of a 12-column BED."),
    one("--flank", type=click.IntRange(0, 10**9), default=0, metavar="BP", help="Widen each interval on both sides."),
    many("--gene-type", metavar="TYPES", help="Keep GTF or GFF3 genes of these types, such as protein_coding."),
    one("--set-list", type=INPUT, help="regenie's set list."),
    one("--anno-file", type=INPUT, help="regenie's annotation file."),
    one("--group-file", type=INPUT, help="SAIGE's group file."),
    one("--mask-def", type=INPUT, help="Masks in regenie's format: a name, then annotations joined by commas."),
    many("--annotations", metavar="MASKS", help="Masks on the command line, such as lof,lof+missense."),
    one("--vcf-annotation", type=choice("auto", "CSQ", "ANN", "BCSQ"),
        help="Take annotations from this INFO field. The default masks are configs/consequence.masks."),
]

one, many = _group("Variants")
WEIGHTS = one("--weights", default="beta:1,25", metavar="beta:A,B|flat", help="Weights by minor allele frequency.")
VARIANTS = [
    many("--max-maf", item=POSITIVE_FRACTION, default="0.5", metavar="CUTOFFS",
         help="Highest minor allele frequency. Each cutoff gets a row."),
    one("--max-missing", type=FRACTION, default=0.15, help="Highest share of missing calls in a variant."),
    one("--min-mac", type=Number(0), default=1, help="Lowest total minor allele count for a set to be tested."),
    one("--keep-filtered", is_flag=True, help="Keep records that fail FILTER."),
    one("--extract", type=INPUT, help="Test only these variants: an ID or chr:pos:ref:alt on each line."),
    one("--exclude", type=INPUT, help="Leave these variants out."),
    WEIGHTS,
    one("--weights-file", type=INPUT, help="A variant and its weight on each line, in place of --weights."),
]

one, many = _group("Test")
SEED = one("--seed", type=click.IntRange(0), default=1, help="The same seed and inputs give the same bytes.")
P_VALUE = one("--p-value", type=choice(*settings.P_VALUE_NAMES), default="calibrated",
              help="asymptotic skips resampling, and is not reliable at exome-wide significance.")
TEST = [
    many("--rho", item=Number(-1, 1), default=",".join(f"{rho:g}" for rho in settings.DEFAULT_RHO), metavar="GRID",
         help="Correlations between a variant's two effects to try, from -1 to 1."),
    one("--trait-scale", type=choice(*settings.TRAIT_SCALE_NAMES), default="standardised",
        help="raw is as published, and depends on the traits' units."),
    one("--combine", type=choice(*settings.COMBINE_NAMES), default="min-p", help="How P_ASYMPTOTIC combines the grid."),
    P_VALUE,
    one("--precision", type=Number(0.001, 0.5), default=0.1, help="Largest relative error of P, down to 1e-8."),
    one("--trait-p-below", type=FRACTION, default=settings.AssociationOptions.trait_p_below,
        help="Give P_TRAIT1 and P_TRAIT2 where P is at most this; 1 for every row."),
    SEED,
]

one, many = _group("Part of the genome")
PART = [
    many("--chrom", metavar="CONTIGS", help="Only the genes on these contigs."),
    one("--region", metavar="CONTIG:FROM-TO", help="Only the genes that overlap this range. Each is tested whole."),
    one("--shard", callback=_shard, metavar="I/N", help="Only the I-th of N contiguous parts of similar work."),
]

QUIET = Option("--quiet", "-q", is_flag=True, help="Print only warnings and errors.")
CONFIG = Option("--config", multiple=True, type=INPUT, is_eager=True, callback=load_configs,
                help="TOML file of options. The command line wins, and a later file wins over an earlier one.")
THREADS = Option("--threads", type=click.IntRange(1, 1024),
                 help="Threads for reading and testing. [default: the cores granted to this job]")
RUNNING = [CONFIG, THREADS, QUIET]

one, many = _group("Design")
DESIGN = [
    one("--samples", type=click.IntRange(50, 10**7), default=2000, help="Cohort size, unless --vcf gives it."),
    one("--genotypes", type=choice("exome", "region"), default="exome",
        help="exome: mostly rare variants. region: common and rare ones, pruned to r2 0.7, as in the paper."),
    one("--variants", type=click.IntRange(1, 50_000), default=30, help="Variants a gene: the median for exome genes."),
    many("--margins", default="probit,gamma", metavar="A,B",
         help="Each probit, gaussian, gamma (or exponential), student or lognormal."),
    one("--copula", type=choice(*settings.COPULA_NAMES), default="gaussian", metavar="NAME",
        help="Any one copula that scan fits."),
    one("--tau", type=Number(-0.95, 0.95), default=0.2, help="Kendall's tau between the traits, given the covariates."),
    one("--prevalence", type=Number(0, 1, min_open=True, max_open=True),
        help="Of the binary trait. [default: from the paper's intercept]"),
    one("--rho", type=Number(-1, 1), default=0.4, help="Correlation between a causal variant's two effects."),
    one("--causal-fraction", type=POSITIVE_FRACTION, default=0.2, help="Share of a causal gene's variants."),
    one("--heritability", type=Number(0, 1, max_open=True), default=0.02,
        help="Of each causal gene, as in the paper's Appendix C."),
]
# fmt: on
