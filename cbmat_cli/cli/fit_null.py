"""cbmat fit-null"""

import logging
from typing import Any

import click

from cbmat_cli.cli import options
from cbmat_cli.cli.command import Option, command

log = logging.getLogger(__name__)

_OUTPUT = [Option("--out", "-o", type=options.OUTPUT, required=True, group="Output", help="The model, as .npz.")]


@command("fit-null", options.GENOTYPES, options.TABLES, options.MODEL, _OUTPUT, options.RUNNING)
def fit_null(**values: Any) -> None:
    """Fit the null model once, for many scans.

    The genotype file supplies the samples. The model holds per-person values: protect it like the trait table.

    \b
    Example:
      cbmat fit-null --vcf chr22.vcf.gz --pheno pheno.tsv --traits T2D,HDL \\
          --covariates sex,age,PC1..PC10 --out model.npz
    """
    from cbmat_cli.cli.analysis import Analysis
    from cbmat_cli.model.storage import save_model
    from cbmat_cli.outputs import check_output

    if str(values["out"]) == "-":
        raise click.UsageError("--out needs a file name, such as model.npz.")
    analysis = Analysis(values)
    analysis.open_genotypes()
    check_output(values["out"], analysis.input_paths())
    save_model(analysis.model(), values["out"])
    log.info("Wrote %s.", values["out"])
