"""Which pairs of traits are tested: every pair of --traits, or the lines of --pairs; and each trait's margin."""

import logging
import re
from collections.abc import Iterable, Sequence
from itertools import combinations
from pathlib import Path

from cbmat_cli.errors import CbmatError, some
from cbmat_cli.inputs.table import is_workbook, sheet_rows, split_line
from cbmat_cli.inputs.text import read_lines
from cbmat_cli.options import MARGIN_NAMES, require_choice

log = logging.getLogger(__name__)

Pair = tuple[str, str]

MAX_PAIRS = 5000
_HEADER_WORDS = (
    "trait|pheno|phenotype|name|column|var|variable|v|x|y|disease|outcome|exposure|biomarker|marker|first|second"
)
_HEADER_CELL = re.compile(rf"(?:{_HEADER_WORDS})?[ _.]?(?:trait|[12ab])?", re.IGNORECASE)


def every_pair(traits: Sequence[str]) -> list[Pair]:
    folded = [name.casefold() for name in traits]
    if len(traits) < 2:
        raise CbmatError("--traits takes two column names or more, as in --traits T2D,HDL.")
    if len(traits) > 2 and (twice := [name for k, name in enumerate(traits) if folded[k] in folded[:k]]):
        raise CbmatError(f"--traits names {some(twice)} twice. Name each trait once.")
    _check_count(len(traits) * (len(traits) - 1) // 2, "--traits makes")
    return list(combinations(traits, 2))


def _check_count(count: int, source: str) -> None:
    if count > MAX_PAIRS:
        raise CbmatError(f"{source} {count} pairs, and the limit is {MAX_PAIRS}. Split them among several scans.")


def traits_of(pairs: Iterable[Sequence[str]]) -> list[str]:
    return list(dict.fromkeys(name for pair in pairs for name in pair))


def pair_name(pair: Sequence[str]) -> str:
    return " and ".join(pair)


class PairsFile:
    """Two traits a line. Whether the first line is a header is known only beside the names that exist."""

    def __init__(self, path: Path) -> None:
        self.path, self._lines = path, []
        for number, cells in sheet_rows(path, set()) if is_workbook(path) else _text_rows(path):
            names = [cell.strip() for cell in cells if cell.strip()]
            if not names or names[0].startswith("#"):
                continue
            if len(names) == 3 and names[0].isdecimal():  # R and pandas number the rows
                names = names[1:]
            if len(names) != 2:
                raise CbmatError(
                    f"{path}, line {number}: expected two traits, but found {len(names)} ({some(names)}).\n"
                    "Write one pair a line. If a name holds a space, put a tab or a comma between the two."
                )
            self._lines.append((number, (names[0], names[1])))
            _check_count(len(self._lines) // 2, f"{path} has more than")
        if not self._lines:
            raise self._no_pairs()

    def _no_pairs(self) -> CbmatError:
        return CbmatError(f"{self.path} lists no pairs. Write the names of two traits on each line.")

    @property
    def names(self) -> list[str]:
        return traits_of(pair for _, pair in self._lines)

    def pairs(self, known: Sequence[str], holder: str) -> list[Pair]:
        """Spelt as in `known`, which are the names that `holder` has."""
        spelling = {name.casefold(): name for name in reversed(known)} | {name: name for name in known}
        first, lines = self._lines[0][1], self._lines
        is_known = [name in spelling or name.casefold() in spelling for name in first]
        if not any(is_known) and all(map(_HEADER_CELL.fullmatch, first)):
            log.info("%s: the first line (%s) is taken as a header.", self.path, ", ".join(first))
            lines = lines[1:]
        pairs: dict[frozenset[str], Pair] = {}
        for number, names in lines:
            own = [spelling.get(name) or spelling.get(name.casefold(), "") for name in names]
            if "" in own:
                header = " If the line is a header, start it with #." * (names is first and not any(own))
                raise CbmatError(
                    f'{self.path}, line {number}: "{names[own.index("")][:60]}" is not in {holder}, which has: '
                    f"{some(known, 30)}.\nCorrect the name, or remove the line.{header}"
                )
            if own[0] == own[1]:
                raise CbmatError(f"{self.path}, line {number}: {own[0]} is paired with itself. Remove the line.")
            pairs.setdefault(frozenset(own), (own[0], own[1]))
        if not pairs:
            raise self._no_pairs()
        if repeats := len(lines) - len(pairs):
            log.info("%s: lines that repeat a pair, in either order, which is tested once: %d.", self.path, repeats)
        _check_count(len(pairs), f"{self.path} has")
        return list(pairs.values())


def _text_rows(path: Path) -> Iterable[tuple[int, list[str]]]:
    for number, line in read_lines(path):
        if line.lstrip().startswith("#") or re.fullmatch(r"sep=.", line):  # the second is Excel's
            continue
        unquoted = re.sub(r'"[^"]*"', "x", line.strip())
        separator = next((own for own in "\t,;|" if own in unquoted), " ")
        yield number, split_line(path, number, line.strip(), separator)


def margins_by_trait(given: Sequence[str], pairs: Sequence[Sequence[str]], by_column: bool) -> dict[str, str]:
    """The margin of each trait that --margins speaks of, and under "" that of every other continuous trait.

    `given` holds TRAIT=NAME entries, with one bare name for the rest or none; or else a bare name for each trait,
    or with `by_column` for each column of the pairs.
    """
    traits = traits_of(pairs)
    spelling = {name.casefold(): name for name in traits}
    bare = [entry for entry in given if "=" not in entry]
    margins = {"": "auto"}
    named = [(trait.strip(), margin.strip()) for trait, mark, margin in (own.rpartition("=") for own in given) if mark]
    if unknown := [trait for trait, _ in named if trait.casefold() not in spelling]:
        raise CbmatError(f"--margins names {some(unknown)}, but the traits are: {some(traits, 30)}.")
    if set(bare) <= {"auto"} and len(bare) <= 2:
        pass
    elif len(bare) == 1 and (named or len(pairs) > 1):
        margins[""] = bare[0]
    elif not named and len(bare) == 2 and (by_column or len(pairs) == 1):
        named = [entry for pair in pairs for entry in zip(pair, bare, strict=True)]
    elif not named and not by_column and len(bare) == len(traits):
        named = list(zip(traits, bare, strict=True))
    elif len(pairs) == 1:
        raise CbmatError("--margins takes two names, one a trait, such as probit,gamma.")
    else:
        each = "two, for the two columns of --pairs" if by_column else f"one for each of the {len(traits)} traits"
        raise CbmatError(
            f"--margins has {len(bare)} names. Give {each}; or one for every continuous trait; "
            f"or name the traits, as in --margins {traits[-1]}=gamma."
        )
    for trait, margin in named:
        trait = trait if trait in traits else spelling[trait.casefold()]
        if margins.setdefault(trait, margin) != margin:
            raise CbmatError(f"--margins makes {trait} both {margins[trait]} and {margin}. Give it as {trait}=NAME.")
    for margin in margins.values():
        require_choice("--margins", margin, ("auto", *MARGIN_NAMES))
    return margins
