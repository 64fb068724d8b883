"""What a finished scan shows: hits, inflation, and the top genes."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import special

from cbmat_cli.inputs.set_files import COMBINED
from cbmat_cli.results.columns import PLACE, cells_of, reported_column

_TOP = 5
_SLIGHT_INFLATION = 1.05
_CLEARLY = 3.0  # standard errors


def inflation_factor(log10p: np.ndarray) -> float:
    """Lambda: the median chi-square that the p-values imply, over the median under the null."""
    return float((special.ndtri(10 ** -np.median(log10p) / 2) / special.ndtri(0.25)) ** 2) if len(log10p) else math.nan


def inflation_warning(log10p: np.ndarray, n_genes: int, has_kinship: bool) -> str | None:
    """If the p-values are clearly smaller than a slight inflation would make them. Genes are independent; tests
    of one gene are not.
    """
    slight_median = 2 * special.ndtr(special.ndtri(0.25) * math.sqrt(_SLIGHT_INFLATION))
    if not n_genes or (np.mean(log10p > -math.log10(slight_median)) - 0.5) * 2 * math.sqrt(n_genes) < _CLEARLY:
        return None
    relatives = "relatives that the --kinship file lacks" if has_kinship else "relatives (give --kinship)"
    return (
        f"The scan is inflated: lambda is {min(inflation_factor(log10p), 1e6):.2f}, so its hits may be false. "
        f"Likely causes are {relatives}, ancestry or batches (add principal components or the batch to --covariates, "
        "and use --strata), and common variants of a polygenic trait (lower --max-maf, or give --pred)."
    )


@dataclass(frozen=True)
class Summary:
    statuses: dict[str, int]
    genes_tested: int
    inflation: float | None
    threshold: float | None  # Bonferroni, at 0.05, for one p-value a gene
    hits: int
    top: list[tuple[str, str]]
    column: str  # the p-value that the last four are of
    warning: str | None


class Level(IntEnum):
    """How much a row combines. The highest level that a table has is its one test a gene."""

    MASK = 0
    PAIR = 1  # the masks of one pair of traits
    ALL_PAIRS = 2


def level_of(cells: Sequence[str]) -> Level:
    if cells[PLACE["MASK"]] != COMBINED:
        return Level.MASK
    is_across = len(cells) > PLACE["TRAIT2"] and cells[PLACE["TRAIT1"]] == cells[PLACE["TRAIT2"]] == COMBINED
    return Level.ALL_PAIRS if is_across else Level.PAIR


def summarise(lines: Sequence[str], has_kinship: bool = False) -> Summary:
    """One line is split at a time, since many pairs make millions."""
    column = "P_OMNIBUS" if any(reported_column([cells_of(line)]) == "P_OMNIBUS" for line in lines) else "P"
    statuses: Counter[str] = Counter()
    singles: list[float] = []
    genes: list[tuple[float, str, str]] = []  # -log10 p, the name, and p as it is written
    highest = Level.MASK
    for row in map(cells_of, lines):
        statuses[row[PLACE["STATUS"]]] += 1
        if row[PLACE["STATUS"]] != "ok":
            continue
        level, log10p = level_of(row), float(row[PLACE[f"LOG10{column}"]])
        if level == Level.MASK:
            singles.append(log10p)
        if level > highest:
            highest, genes = level, []
        if level == highest:
            genes.append((log10p, row[PLACE["GENE"]], row[PLACE[column]]))
    genes.sort(key=lambda gene: -gene[0])
    threshold, values = 0.05 / len(genes) if genes else None, np.array(singles)
    return Summary(
        statuses=dict(statuses),
        genes_tested=len(genes),
        inflation=min(inflation_factor(values), 1e6) if genes else None,
        threshold=threshold,
        hits=sum(float(p) < (threshold or 0) for *_, p in genes),
        top=[(name, p) for _, name, p in genes[:_TOP]],
        column=column,
        warning=inflation_warning(values, len(genes), has_kinship),
    )
