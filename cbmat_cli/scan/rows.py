"""The text of the results: columns, numbers, and names that must stay text."""

import math
import re

from cbmat_cli.inputs.contigs import contig_order
from cbmat_cli.inputs.sets import VariantSet
from cbmat_cli.scan.set_test import Tested

COLUMNS = (
    *("GENE", "CHROM", "START", "END", "N", "N_VARIANTS", "MAC", "RHO", "Q", "P_ASYMPTOTIC", "P", "LOG10P", "STATUS"),
    *("GENE_ID", "MASK", "MAX_MAF", "P_METHOD", "P_REL_SE", "P_TRAIT1", "P_TRAIT2"),
)
HEADER = "\t".join(COLUMNS) + "\n"
PLACE = {name: k for k, name in enumerate(COLUMNS)}
SetKey = tuple[str, str, str]

_UNSAFE = re.compile(r'[\x00-\x1f"\x7f\x85\u2028\u2029]')


def text(value: str) -> str:
    """Cannot break a TSV, open a quoted field, or run as a spreadsheet formula."""
    value = _UNSAFE.sub(lambda match: "".join(f"%{byte:02X}" for byte in match[0].encode()), value)
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value


def number(value: float | None, digits: int = 6) -> str:
    return "NA" if value is None or math.isnan(value) else f"{value + 0.0:.{digits}g}"


def probability(log_p: float) -> str:
    """From its natural log, so that a p below the smallest double is still written."""
    if not log_p < -700:
        return number(math.exp(log_p))
    exponent = math.floor(log_p / math.log(10))
    return f"{10 ** (log_p / math.log(10) - exponent):.6g}e{exponent}"


def read_log_p(cell: str) -> float:
    """The inverse of `probability`."""
    mantissa, _, exponent = cell.partition("e")
    return math.nan if cell == "NA" else math.log(float(mantissa)) + int(exponent or 0) * math.log(10)


def set_key(own: VariantSet) -> SetKey:
    return text(own.name), text(own.gene_id), text(own.contig)


def line_key(cells: list[str]) -> SetKey:
    return cells[PLACE["GENE"]], cells[PLACE["GENE_ID"]], cells[PLACE["CHROM"]]


def genomic_order(line: str) -> tuple[object, ...]:
    cells = line.split("\t")
    return contig_order(cells[PLACE["CHROM"]]), int(cells[PLACE["START"]]), int(cells[PLACE["END"]]), line_key(cells)


def format_rows(tested: Tested, n_samples: int) -> list[str]:
    gene, gene_id, contig = set_key(tested.set)
    lines = []
    for row in tested.rows:
        own = row.result
        cells = (
            *(gene, contig, *tested.set.span, n_samples, row.n_variants, number(round(row.allele_count, 3), 15)),
            *(number(own.rho), number(own.q), probability(own.log_p_asymptotic), probability(own.log_p)),
            *(number(own.log10p, 7), own.status, gene_id, text(row.mask), number(row.max_maf), own.p_method or "NA"),
            *(number(own.p_rel_se, 3), *map(probability, own.log_p_traits)),
        )
        lines.append("\t".join(map(str, cells)) + "\n")
    return lines
