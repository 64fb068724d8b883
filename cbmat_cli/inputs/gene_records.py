"""What one line of each gene format says, as 1-based inclusive intervals."""

import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from cbmat_cli.errors import CbmatError, some

log = logging.getLogger(__name__)

_MAX_POSITION = 2**40
_GTF_ATTRIBUTE = re.compile(r'\b(gene_id|gene_name|gene|gene_type|gene_biotype) +(?:"([^"]*)"|([^\s;]+))')
_GFF3_ATTRIBUTE = re.compile(
    r"(?:^|;)\s*(ID|Parent|Name|gene|gene_id|gene_name|biotype|gene_type|gene_biotype)=([^;]*)"
)


class Interval(NamedTuple):
    contig: str
    first: int
    last: int
    name: str
    gene_id: str


@dataclass(slots=True)
class FeatureLine:
    path: Path
    number: int
    fields: list[str]

    def error(self, cause: str) -> CbmatError:
        return CbmatError(f"{self.path}, line {self.number}: {cause}. Correct the line or remove it.")

    def numbers(self, column: int) -> list[int]:
        if column >= len(self.fields):
            raise self.error(f"only {len(self.fields)} columns")
        parts = self.fields[column].rstrip(",").split(",")
        if not all(part.isdecimal() and len(part) < 13 for part in parts):
            raise self.error(f'"{self.fields[column][:40]}" in column {column + 1} is not a whole number of 0 or more')
        return [int(part) for part in parts]

    def bounds(self, column: int) -> tuple[int, int]:
        """The start in `column` and the end after it, as written."""
        start, end = self.numbers(column), self.numbers(column + 1)
        if len(start) + len(end) > 2:
            raise self.error("a position is written with commas")
        if start[0] > end[0]:
            raise self.error(f"the start ({start[0]}) is after the end ({end[0]})")
        return start[0], end[0]


def _clip(blocks: Iterable[tuple[int, int]], start: int, end: int) -> list[tuple[int, int]]:
    return [(max(a, start), min(b, end)) for a, b in blocks if max(a, start) < min(b, end)]


def bed_intervals(line: FeatureLine, feature: str) -> list[Interval]:
    """A 12-column line stands for its blocks, as in the format's definition; CDS keeps their thick part."""
    fields = line.fields
    start, end = line.bounds(1)
    if start == end:
        raise line.error(f"the interval is empty; BED writes the single base {end} as {end - 1} to {end}")
    name = fields[3] if len(fields) > 3 and fields[3] not in ("", ".") else f"{fields[0]}:{start + 1}-{end}"
    blocks = [(start, end)]
    has_blocks = len(fields) >= 12 and fields[9].isdecimal() and fields[5] in ("+", "-", ".")
    if has_blocks and feature != "gene":
        sizes, offsets = line.numbers(10), line.numbers(11)
        if not int(fields[9]) == len(sizes) == len(offsets):
            raise line.error(f"{fields[9]} blocks, but {len(sizes)} sizes and {len(offsets)} starts")
        blocks = [(start + offset, start + offset + size) for offset, size in zip(offsets, sizes, strict=True)]
    if has_blocks and feature == "CDS":
        blocks = _clip(blocks, *line.bounds(6))
    return [Interval(fields[0], a + 1, b, name, name) for a, b in blocks]


def refflat_intervals(line: FeatureLine, feature: str) -> list[Interval]:
    blocks = [line.bounds(4)]
    if feature in ("exon", "CDS"):
        starts, ends = line.numbers(9), line.numbers(10)
        if len(starts) != len(ends):
            raise line.error(f"{len(starts)} exon starts, but {len(ends)} ends")
        blocks = list(zip(starts, ends, strict=True))
    if feature == "CDS":
        blocks = _clip(blocks, *line.bounds(6))
    name = line.fields[0]
    return [Interval(line.fields[2], a + 1, b, name, name) for a, b in blocks]


@dataclass(slots=True)
class _Gene:
    name: str | None = None
    gene_id: str | None = None
    kind: str | None = None
    own_line: tuple[int, int] | None = None
    extent: tuple[int, int] = (_MAX_POSITION, 0)

    def learn(self, attributes: dict[str, str], is_gene_line: bool) -> None:
        get = attributes.get
        self.name = (is_gene_line and get("Name")) or self.name or get("gene_name") or get("gene")
        self.gene_id = self.gene_id or get("gene_id")
        self.kind = get("gene_type") or get("gene_biotype") or (is_gene_line and get("biotype")) or self.kind


def gff_intervals(lines: Iterable[FeatureLine], feature: str, gene_types: tuple[str, ...]) -> list[Interval]:
    """GTF and GFF3. A gene without a line of its own, as in UCSC's files, spans its other features."""
    genes: dict[tuple[str, str], _Gene] = {}
    parents: dict[tuple[str, str], str] = {}
    pieces: list[tuple[str, str, int, int]] = []
    orphans = 0
    for line in lines:
        if len(line.fields) < 8:
            raise line.error(f"{len(line.fields)} columns, where GTF and GFF3 have 9")
        contig, kind, text = line.fields[0], line.fields[2], "\t".join(line.fields[8:])
        first, last = line.bounds(3)
        is_gene_line = kind.endswith("gene") and kind != "unconfirmed_gene"
        if re.match(r"\s*[^\s=;\"]+=", text):
            attributes = {key: unquote(value) for key, value in _GFF3_ATTRIBUTE.findall(text)}
            own, above = attributes.get("ID"), attributes.get("Parent")
            if above and own and kind not in ("exon", "CDS"):
                parents[contig, own] = above.split(",")[0]
            owners = above.split(",") if above else [own] if own and (is_gene_line or "gene_id" in attributes) else []
            describes_gene = not above
        else:
            attributes = {key: quoted or bare for key, quoted, bare in _GTF_ATTRIBUTE.findall(text)}
            owner = attributes.get("gene_id") or attributes.get("gene_name")
            if not owner and "gene_id" not in attributes:
                raise line.error("no gene_id attribute")
            owners, describes_gene = [owner] if owner else [], True
        orphans += not owners and kind in ("exon", "CDS")
        for owner in owners:
            if describes_gene:
                gene = genes.setdefault((contig, owner), _Gene())
                gene.learn(attributes, is_gene_line)
                gene.extent = min(gene.extent[0], first), max(gene.extent[1], last)
                gene.own_line = (first, last) if is_gene_line else gene.own_line
            if kind == feature != "gene":
                pieces.append((contig, owner, first, last))

    if feature not in ("exon", "CDS"):
        pieces = [(*key, *(gene.own_line or gene.extent)) for key, gene in genes.items()]
    kinds = {gene.kind for gene in genes.values() if gene.kind}
    if unknown := [kind for kind in gene_types if kind not in kinds]:
        raise CbmatError(
            f"--gene-type: no gene is of type {some(unknown)}. The file's types are: {some(sorted(kinds), 12)}."
        )
    if gene_types:
        log.info("Genes left out by --gene-type: %d.", sum(gene.kind not in gene_types for gene in genes.values()))
    intervals, used = [], set()
    for contig, owner, first, last in pieces:
        for _ in range(10):  # exon, transcript, gene; bounded in case of a cycle
            owner = parents.get((contig, owner), owner)
        if (found := genes.get((contig, owner))) is None:
            orphans += 1
        elif not gene_types or found.kind in gene_types:
            gene_id = found.gene_id or owner.removeprefix("gene:")
            intervals.append(Interval(contig, first, last, found.name or gene_id, gene_id))
            used.add((contig, owner))
    if bare := sum(key not in used and (not gene_types or gene.kind in gene_types) for key, gene in genes.items()):
        log.info("Genes left out for having no %s: %d.", feature, bare)
    if orphans:
        log.warning("%d exon or CDS lines of the gene file belong to no gene, and are left out.", orphans)
    return intervals
