"""Which genes are the same in the cohorts: by ID, and then by name."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from cbmat_cli.inputs.contigs import plain_name
from cbmat_cli.meta.cohorts import Cohort
from cbmat_cli.meta.rows import Cells

_ENSEMBL = re.compile(r"(ENS[A-Z]*G\d+)(?:\.\d+)?(?:_\d+)?(?:_PAR_Y)?")
_SYMBOL_AND_ID = re.compile(r"(.+)\((ENS[\w.]+)\)")  # as the UK Biobank names its sets
_MONTHS = "(Jan|Feb|M[aä]r|Mrz|Apr|May|Jun|Jul|Aug|Sep|O[ck]t|Nov|De[cz])"
_DATE = re.compile(rf"\d\d?[-. ]+{_MONTHS}|{_MONTHS}[- ]\d\d|\d+/\d+/\d+|\d{{4}}-\d\d-\d\d.*")


class GeneKey(NamedTuple):
    """As one cohort writes it."""

    name: str
    gene_id: str
    contig: str

    @property
    def plain_id(self) -> str | None:
        """Without an Ensembl version. A set without an ID has its name in that column, which may be an ID itself."""
        both = _SYMBOL_AND_ID.fullmatch(self.name)
        for own in (self.gene_id, both[2] if both else self.name):
            if ensembl := _ENSEMBL.fullmatch(own):
                return ensembl[1]
        return None if self.gene_id in (self.name, "NA", "") else self.gene_id

    @property
    def plain_name(self) -> str:
        both = _SYMBOL_AND_ID.fullmatch(self.name)
        return (both[1] if both else self.name).casefold()


@dataclass
class MatchedGene:
    keys: list[GeneKey] = field(default_factory=list)  # the first cohort's is the one that is written
    rows: dict[int, list[int]] = field(default_factory=dict)  # by the cohort's number


_RULES: dict[str, Callable[[GeneKey], Hashable]] = {
    "as written": lambda key: (key.name, key.gene_id),
    "by ID": lambda key: key.plain_id,
    "by name": lambda key: key.plain_name,
}


def match_genes(cohorts: Sequence[Cohort], counts: Counter[str]) -> list[MatchedGene]:
    """A rule matches only genes on one chromosome, and only where it leaves no choice."""
    genes: list[MatchedGene] = []
    for number, cohort in enumerate(cohorts):
        waiting = _rows_by_gene(cohort)
        for how, rule in _RULES.items():
            known: dict[Hashable, set[int]] = {}
            for place, gene in enumerate(genes):
                for key in gene.keys if number not in gene.rows else ():
                    known.setdefault((key.contig, rule(key)), set()).add(place)
            uses = Counter((key.contig, rule(key)) for key in waiting)
            for key in list(waiting):
                places = known.get(mark := (key.contig, rule(key)), set())
                if rule(key) is None or len(places) != 1 or uses[mark] > 1:
                    continue
                if number not in (gene := genes[min(places)]).rows:
                    gene.keys.append(key)
                    gene.rows[number] = waiting.pop(key)
                    counts[f"genes of {cohort.name} matched {how}"] += how != "as written"
        for key, rows in waiting.items():
            genes.append(MatchedGene([key], {number: rows}))
    return genes


def _rows_by_gene(cohort: Cohort) -> dict[GeneKey, list[int]]:
    rows: dict[GeneKey, list[int]] = {}
    for row in range(len(cohort.columns["GENE"].cells)):
        cells = Cells(cohort.columns, row)
        key = GeneKey(cells.text("GENE"), cells.text("GENE_ID"), plain_name(cells.text("CHROM")))
        if key not in rows and _DATE.fullmatch(key.name):
            raise cells.error("GENE", "is a date, which a spreadsheet has made of a gene's name")
        rows.setdefault(key, []).append(row)
    return rows
