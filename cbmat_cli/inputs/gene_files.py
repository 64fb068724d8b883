"""Genes from BED, refFlat, GTF and GFF3 files, or SKAT's two-column sets. The format is told from the content."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from cbmat_cli.errors import CbmatError, some
from cbmat_cli.inputs.contigs import ContigNames, build_named_in
from cbmat_cli.inputs.gene_records import FeatureLine, Interval, bed_intervals, gff_intervals, refflat_intervals
from cbmat_cli.inputs.sets import Members, VariantSet
from cbmat_cli.inputs.text import read_lines

log = logging.getLogger(__name__)

_HEADER_WORDS = {"start", "chromstart", "txstart", "begin", "from", "pos", "bp", "gene_start", "start_position"}


@dataclass(frozen=True)
class GeneFile:
    """Intervals, or for a SKAT file ready sets."""

    intervals: list[Interval]
    listed: list[VariantSet]
    build: str | None

    @property
    def contigs(self) -> set[str]:
        return {interval.contig for interval in self.intervals}

    def sets(self, names: ContigNames, flank: int) -> list[VariantSet]:
        grouped: dict[tuple[str, str, str], list[tuple[int, int]]] = defaultdict(list)
        for contig, first, last, name, gene_id in self.intervals:
            grouped[names(contig), name, gene_id].append((max(first - flank, 1), last + flank))
        return self.listed + [
            VariantSet(name, gene_id, {contig: intervals})
            for (contig, name, gene_id), intervals in zip(grouped, _merge_each(list(grouped.values())), strict=True)
        ]


def _merge_each(genes: list[list[tuple[int, int]]]) -> list[np.ndarray]:
    """Each gene's intervals, sorted and with overlaps joined."""
    if all(len(rows) == 1 for rows in genes):  # the usual case is spared the imports
        return [np.array(rows) for rows in genes]
    import pandas as pd
    import pyranges

    rows = [(number, first - 1, last) for number, own in enumerate(genes) for first, last in own]
    table = pd.DataFrame(rows, columns=["Gene", "Start", "End"]).assign(Chromosome="any")
    merged = pyranges.PyRanges(table).merge(strand=False, by="Gene").df.sort_values(["Gene", "Start"])
    intervals = np.column_stack([merged["Start"] + 1, merged["End"]])
    return np.split(intervals, np.flatnonzero(np.diff(merged["Gene"])) + 1)


def _fields(line: str, separator: str | None) -> list[str]:
    fields = [field.strip() for field in line.split(separator)]
    if separator == "\t" and len(fields) < 3:
        fields = line.split()
    while fields and not fields[-1]:
        fields.pop()
    if '"' in line:  # a spreadsheet's quotes around whole cells, not a GTF's around values
        fields = [f[1:-1].replace('""', '"') if len(f) > 1 and f[0] == f[-1] == '"' else f for f in fields]
    return fields


def _format_of(fields: list[str]) -> str | None:
    digits = [field.isdecimal() for field in fields]
    if len(fields) >= 8 and digits[3] and digits[4] and fields[6] in ("+", "-", ".", "?") and not digits[2]:
        return "gff"
    if len(fields) >= 11 and fields[3] in ("+", "-") and all(digits[4:9]):
        return "refflat"
    if len(fields) >= 3 and digits[1] and digits[2]:
        return "bed"
    return None


def _detect(line: str) -> tuple[str, str | None] | None:
    for separator in ("\t", None, ",", ";"):
        if kind := _format_of(_fields(line, separator)):
            return kind, separator
    return None


def read_gene_file(path: Path, feature: str, gene_types: tuple[str, ...]) -> GeneFile:
    header: list[str] = []

    def data_lines() -> Iterator[tuple[int, str]]:
        for number, line in read_lines(path):
            if line.startswith("##FASTA"):
                return
            if re.match(r"\s*(#|(track|browser)(\s|$))", line):
                if len(header) < 50:
                    header.append(line)
            elif line.strip(" \t,;"):
                yield number, line

    lines, leading = data_lines(), []
    for number, line in lines:
        leading.append((number, line))
        if (detected := _detect(line)) or len(leading) > 3:
            break
    if not leading:
        raise CbmatError(f"{path} holds no genes. Check that it is the file you meant.")
    if not detected:
        return GeneFile([], _read_skat_sets(path, chain(leading, lines)), None)

    kind, separator = detected
    for number, line in leading[:-1]:
        fields = _fields(line, separator)
        is_header = any(field.lower().replace(" ", "_") in _HEADER_WORDS for field in fields)
        if not is_header and len(fields) >= 3 and any(field.lstrip("-")[:1].isdigit() for field in fields[1:3]):
            raise CbmatError(f'{path}, line {number}: "{line[:60]}" has no whole-number start and end. Correct it.')
        log.info("%s, line %d is a header or a title, and is skipped.", path, number)
    split_limit = 8 if kind == "gff" and separator is None else -1
    records = (
        FeatureLine(path, number, line.split(None, split_limit) if split_limit > 0 else _fields(line, separator))
        for number, line in chain(leading[-1:], lines)
    )
    if kind == "gff":
        intervals = gff_intervals(records, feature, gene_types)
        header.append(_fields(leading[-1][1], separator)[1])  # UCSC names the build in the source column
    elif gene_types:
        raise CbmatError(f"--gene-type needs a GTF or GFF3 file, and {path} has no gene types. Leave the option out.")
    else:
        read = bed_intervals if kind == "bed" else refflat_intervals
        intervals = [interval for record in records for interval in read(record, feature)]
    if not intervals:
        raise CbmatError(
            f"{path} has no {feature} features{' of that --gene-type' * bool(gene_types)}. Check --feature."
        )
    return GeneFile(intervals, [], build_named_in("\n".join(header)))


def _read_skat_sets(path: Path, lines: Iterator[tuple[int, str]]) -> list[VariantSet]:
    members: dict[str, Members] = defaultdict(Members)
    for number, line in lines:
        words = _fields(line, None)
        if len(words) != 2:
            raise CbmatError(
                f"{path}, line {number}: not a line of BED, GTF, GFF3, refFlat or a two-column set file "
                f"({some(words, 6)}).\nA BED line is a contig, a start, an end and a name. "
                "Use --set-list for regenie's files and --group-file for SAIGE's."
            )
        members[words[0]].names.append(words[1])
    return [VariantSet(name, name, members=own) for name, own in members.items()]
