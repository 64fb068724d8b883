"""Matching a table's rows to genotyped samples, by ID."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cbmat_cli.errors import CbmatError, some
from cbmat_cli.inputs.table import Column, Table
from cbmat_cli.inputs.text import read_words

log = logging.getLogger(__name__)

_WORDS = ("sample", "subject", "participant", "person", "individual")
ID_NAMES: tuple[str, ...] = ("iid", "id", "id_2", "eid", "f.eid", "s", "ind_id", "indiv")
ID_NAMES += tuple(word + end for word in _WORDS for end in ("", "id", "_id", ".id", " id"))


@dataclass(frozen=True)
class Matched:
    rows: np.ndarray  # for each genotyped sample, its row in the table, or -1
    ids: list[str]  # the table's ID in each row


def id_places(table: Table, requested: str | None, samples: Collection[str], taken: Collection[int]) -> list[int]:
    """The ID column, and then the family ID column if there is one."""
    family = table.find("FID")
    place = table.require(requested, "--id-column") if requested else table.find("IID")
    if place is None:
        place = _obvious_id_column(table, samples, {*taken, family})
    return [place] if family in (None, place) else [place, family]


def _obvious_id_column(table: Table, samples: Collection[str], taken: Collection[int | None]) -> int:
    free = [k for k in range(len(table.names)) if k not in taken]
    named = [k for k in free if table.names[k].casefold() in ID_NAMES]
    matching = {}
    for k in named or free:
        values = tuple(cells[k] for _, cells in table.preview if k < len(cells))
        if len(set(values)) > 0.9 * len(values) and any(value in samples for value in values):
            matching[values] = k
    candidates = list(matching.values()) or named or [k for k in free if k == 0]
    if len(candidates) != 1:
        names = some((table.names[k] or "(unnamed)" for k in candidates or free), 10)
        raise CbmatError(f"{table.path}: which column holds the sample IDs ({names})? Name it with --id-column.")
    return candidates[0]


def match_samples(columns: Sequence[Column], samples: Sequence[str], genotype_file: str) -> Matched:
    """By ID; or by FID_IID, if more samples are named that way."""
    own, known = columns[0], set(samples)
    spellings = [own.cells]
    if len(columns) > 1:
        spellings.append([f"{family}_{person}" for family, person in zip(columns[1].cells, own.cells, strict=True)])
    ids = max(spellings, key=lambda names: len(known.intersection(names)))
    row_of: dict[str, int] = {}
    for row, name in enumerate(ids):
        if own.cells[row] and row_of.setdefault(name, row) != row:
            raise own.error(
                row, f"is a duplicate of the ID on line {own.lines[row_of[name]]}", "Keep one row a sample."
            )
    rows = np.array([row_of.get(sample, -1) for sample in samples])
    shared = int((rows >= 0).sum())
    sides = f"  {own.path}, column {own.name or '1'}: {some(own.cells)}\n  {genotype_file}: {some(samples)}"
    if shared == 0:
        raise CbmatError(
            f"No sample ID is in both {own.path} and {genotype_file}.\n{sides}\n"
            "IDs are compared as text. Make them agree, or name another column with --id-column."
        )
    log.info(
        "%s: %d rows; %d match a genotyped sample and %d do not; %d genotyped samples have no row.",
        own.path, len(ids), shared, len(ids) - shared, len(samples) - shared,
    )  # fmt: skip
    if shared < 0.5 * min(len(ids), len(samples)):
        log.warning(
            "ONLY %d SAMPLES ARE IN BOTH FILES, of %d and %d. Check the IDs:\n%s", shared, len(ids), len(samples), sides
        )
    return Matched(rows, own.cells)


def listed_samples(path: Path, samples: Sequence[str], ids: Sequence[str]) -> np.ndarray:
    """Which samples a file of IID, or FID IID, lines names. `ids` are the same samples' IDs in the trait table."""
    lines = [words for _, words in read_words(path) if words[0].upper() not in ("FID", "IID")]
    names = {words[min(1, len(words) - 1)] for words in lines}
    joined = {"_".join(words[:2]) for words in lines}
    listed = np.array([sample in joined for sample in samples])
    if not listed.any():
        listed = np.array([sample in names or own in names for sample, own in zip(samples, ids, strict=True)])
    if lines and not listed.any():
        log.warning("%s names none of the genotyped samples. It has: %s.", path, some(sorted(names)))
    return listed
