"""The set, annotation and mask files of regenie and SAIGE."""

import logging
import re
import sys
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from cbmat_cli.errors import CbmatError, some
from cbmat_cli.inputs.contigs import ContigNames
from cbmat_cli.inputs.sets import Mask, Members, VariantSet
from cbmat_cli.inputs.text import read_words
from cbmat_cli.inputs.variant_names import parse_name, parse_weight

log = logging.getLogger(__name__)

COMBINED = "combined"
_UNANNOTATED = "NULL"  # regenie's category for a listed variant that the annotation file lacks


@cache
def _shared(annotations: tuple[str, ...]) -> tuple[str, ...]:
    """Millions of variants have a handful of annotations between them."""
    return annotations


def read_regenie_sets(set_list: Path | None, anno_file: Path | None) -> list[VariantSet]:
    """Without a set list, each gene of the annotation file is a set."""
    annotated: dict[str, dict[str, tuple[str, ...]]] = defaultdict(dict)
    if anno_file:
        for number, words in read_words(anno_file):
            if len(words) not in (3, 4):
                raise CbmatError(
                    f"{anno_file}, line {number}: {len(words)} columns. Write a variant, a set and an annotation."
                )
            own = annotated[words[1]]
            own[sys.intern(words[0])] = _shared((*own.get(words[0], ()), words[-1]))
    listed = _read_set_list(set_list) if set_list else {name: list(own) for name, own in annotated.items()}
    sets, lacking, spelling = [], 0, ContigNames()
    for name, variants in listed.items():
        members = Members(variants)
        if anno_file:
            by_key = {parse_name(variant, spelling) or variant: kinds for variant, kinds in annotated[name].items()}
            members.annotations = [by_key.get(parse_name(v, spelling) or v, (_UNANNOTATED,)) for v in variants]
            lacking += members.annotations.count((_UNANNOTATED,))
        sets.append(VariantSet(name, name, members=members))
    if lacking:
        log.info("Listed variants that %s does not annotate (category %s): %d.", anno_file, _UNANNOTATED, lacking)
    return sets


def _read_set_list(path: Path) -> dict[str, list[str]]:
    listed: dict[str, list[str]] = {}
    for number, words in read_words(path):
        if len(words) < 4 or not words[2].isdecimal():
            raise CbmatError(
                f"{path}, line {number}: not a set-list line. Write a name, a contig, a position, "
                "and the variants joined by commas."
            )
        if words[0] in listed:
            raise CbmatError(f"{path}, line {number}: set {words[0]} is listed twice. Join the lines or rename one.")
        listed[words[0]] = [sys.intern(name) for name in ",".join(words[3:]).split(",") if name]
    return listed


def read_saige_groups(path: Path) -> list[VariantSet]:
    lines: dict[str, dict[str, tuple[int, list[str]]]] = defaultdict(dict)
    for number, words in read_words(path):
        if len(words) < 2 or words[1] not in ("var", "anno", "weight"):
            raise CbmatError(
                f"{path}, line {number}: the second word must be var, anno or weight, after the set's name."
            )
        if words[1] in lines[words[0]]:
            raise CbmatError(
                f"{path}, line {number}: a second {words[1]} line for {words[0]}. Join them or rename one."
            )
        lines[words[0]][words[1]] = number, words[2:] if words[1] == "var" else list(map(sys.intern, words[2:]))
    sets = []
    for name, own in lines.items():
        members = Members(own.get("var", (0, []))[1])
        for kind, (number, values) in own.items():
            if len(values) != len(members.names):
                raise CbmatError(
                    f"{path}, line {number}: {name} has {len(members.names)} variants on its var line, "
                    f"but {len(values)} values on its {kind} line. Give one for each variant."
                )
            if kind == "anno":
                members.annotations = [_shared((value,)) for value in values]
            elif kind == "weight":
                members.weights = [parse_weight(value, f"{path}, line {number}") for value in values]
        sets.append(VariantSet(name, name, members=members))
    return sets


def read_masks(path: Path) -> list[Mask]:
    masks = []
    for number, words in read_words(path):
        if len(words) < 2:
            raise CbmatError(f"{path}, line {number}: write a mask's name, then its annotations joined by commas.")
        masks.append(Mask(words[0], frozenset(filter(None, ",".join(words[1:]).split(",")))))
    return _checked(masks, str(path))


def masks_from_annotations(terms: Sequence[str]) -> list[Mask]:
    """lof+missense, or with SAIGE's own ; or : between the annotations."""
    return _checked([Mask(term, frozenset(re.split("[+;:]", term))) for term in terms], "--annotations")


def _checked(masks: list[Mask], place: str) -> list[Mask]:
    names = [mask.name for mask in masks]
    if not names or COMBINED in names or len(set(names)) < len(names):
        raise CbmatError(f'{place}: masks need distinct names other than "{COMBINED}". Found: {some(names, 10)}.')
    return masks
