"""cbmat simulate"""

import logging
from typing import TYPE_CHECKING, Any

import click

from cbmat_cli.cli import options
from cbmat_cli.cli.command import Option, Values, command, take
from cbmat_cli.cli.messages import Messages, progress

if TYPE_CHECKING:
    from cbmat_cli.simulate.cohort import Genotypes

log = logging.getLogger(__name__)

# fmt: off
GENOTYPES = [
    options.VCF,
    Option("--genes", default="100", metavar="COUNT|FILE", group="Genotypes",
           help="How many genes to simulate; or, with --vcf, a gene file for your own genotypes."),
]
_COHORT = [
    Option("--causal-genes", type=click.IntRange(0), default=3, group="Design", help="How many genes have effects."),
    Option("--pcs", type=click.IntRange(0, 100), default=2, group="Design", help="Covariates without effects."),
    Option("--chromosomes", type=click.IntRange(1, 22), default=3, group="Design", help="To spread the genes over."),
    Option("--missing-rate", type=options.FRACTION, default=0.0, group="Design", help="Share of missing calls."),
    Option("--read-depths", is_flag=True, group="Design", help="Write GT:AD:DP:GQ, as a variant caller does."),
    Option("--out", "-o", type=options.FOLDER, required=True, metavar="DIR", group="Output", help="Where to write."),
]
# fmt: on


def genotypes_from(values: Values) -> "Genotypes":
    from pathlib import Path

    from cbmat_cli.simulate.cohort import OwnGenotypes, SimulatedGenotypes

    genes = values["genes"]
    if values["vcf"]:
        if not Path(genes).is_file():
            raise click.UsageError(f'With --vcf, --genes names a gene file, and "{genes}" is not one.')
        return OwnGenotypes(values["vcf"], Path(genes))
    if not genes.isdecimal() or not 0 < int(genes) <= 10**6:
        raise click.UsageError("Without --vcf, --genes is the number of genes to simulate, from 1 to 1,000,000.")
    samples, kind, size, seed = (values[name] for name in ("samples", "genotypes", "variants", "seed"))
    return SimulatedGenotypes(int(genes), samples, kind, size, seed, values.get("chromosomes", 1))


@command("simulate", GENOTYPES, options.DESIGN, _COHORT, [options.SEED, options.CONFIG, options.QUIET])
def simulate(**values: Any) -> None:
    """Simulate a cohort with planted genes.

    Writes cohort.vcf.gz and its index, genes.bed, pheno.tsv and truth.tsv. With --vcf and --genes, simulates traits
    on your own genotypes, and writes only the last two.

    \b
    Example:
      cbmat simulate --samples 5000 --genes 200 --prevalence 0.1 --out sim
      cbmat scan --vcf sim/cohort.vcf.gz --genes sim/genes.bed --pheno sim/pheno.tsv \\
          --traits trait1,trait2 --covariates sex,age
    """
    from cbmat_cli.simulate.cohort import CohortOutput, write_cohort
    from cbmat_cli.simulate.traits import EffectDesign, TraitDesign

    Messages(values["quiet"])
    traits, effects = take(TraitDesign, values), take(EffectDesign, values)
    causal = write_cohort(genotypes_from(values), traits, effects, take(CohortOutput, values), progress)
    log.info("Wrote %s. Causal genes: %s.", values["out"], ", ".join(causal) or "none")
