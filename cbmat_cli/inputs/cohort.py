"""The analysed samples with their traits and covariates, from the trait table and the covariate table."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cbmat_cli.errors import CbmatError, some
from cbmat_cli.inputs.columns import Cells, sex_codes, trait_values
from cbmat_cli.inputs.samples import ID_NAMES, id_places, listed_samples, match_samples
from cbmat_cli.inputs.table import Table

log = logging.getLogger(__name__)

MAX_LEVELS = 200
MAX_COVARIATE_COLUMNS = 400
_RANGE = re.compile(r"(.*?)(\d+)\.\.(?:\1)?(\d+)|(.*)\{(\d+):(\d+)\}")


@dataclass(frozen=True)
class CohortOptions:
    pheno: Path
    traits: tuple[str, ...]
    covariates: tuple[str, ...] = ()
    covar: Path | None = None
    id_column: str | None = None
    categorical: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    binary_coding: str = "auto"
    case: str | None = None
    strata: str | None = None
    sex_column: str | None = None
    keep: Path | None = None
    remove: Path | None = None


@dataclass(frozen=True)
class Cohort:
    """Samples are sorted by ID, so that the order of the files leaves no trace in any result."""

    sample_ids: list[str]  # as the genotype file spells them
    trait_names: list[str]
    traits: np.ndarray
    covariate_names: list[str]
    covariates: np.ndarray
    groups: dict[str, np.ndarray]  # the codes of each categorical or two-valued covariate
    strata: np.ndarray | None
    sex: np.ndarray
    case_label: str | None


def expand_ranges(names: Sequence[str]) -> list[str]:
    """PC1..PC10, PC1..10 and regenie's PC{1:10}."""
    expanded = []
    for name in names:
        if not (match := _RANGE.fullmatch(name)):
            expanded.append(name)
            continue
        stem, first, last = match.groups()[:3] if match[2] else match.groups()[3:]
        if not 0 <= int(last) - int(first) < MAX_COVARIATE_COLUMNS:
            raise CbmatError(f'"{name}" must rise, and cover at most {MAX_COVARIATE_COLUMNS} columns, as in PC1..PC10.')
        expanded += [f"{stem}{k:0{len(first)}d}" for k in range(int(first), int(last) + 1)]
    return list(dict.fromkeys(expanded))


class _Columns:
    """The columns asked for, from either table, in the order of the genotyped samples."""

    def __init__(self, options: CohortOptions, samples: Sequence[str], genotype_file: str) -> None:
        self.categorical = expand_ranges(options.categorical)
        self.covariates = list(dict.fromkeys(expand_ranges(options.covariates)))
        others = [name for name in (options.strata, options.sex_column) if name]
        expected = [*options.traits, *self.covariates, *others, *ID_NAMES, "FID", options.id_column or "IID"]
        tables = [Table(path, expected) for path in (options.pheno, options.covar) if path]
        known = set(samples)

        def id_columns(table: Table, taken: list[int]) -> list[int]:
            lacks_it = table is not tables[0] and options.id_column and table.find(options.id_column) is None
            return id_places(table, None if lacks_it else options.id_column, known, taken)

        if options.covar and not self.covariates:
            ids = id_columns(tables[1], [])
            skipped = {"", *(name.casefold() for name in options.traits)}
            self.covariates = [n for k, n in enumerate(tables[1].names) if k not in ids and n.casefold() not in skipped]
        listed = {name.casefold() for name in self.covariates}
        self.covariates += [name for name in self.categorical if name.casefold() not in listed]

        self.places = {name: (0, tables[0].require(name, "--traits")) for name in options.traits}
        if len(set(self.places.values())) < 2:
            raise CbmatError(
                "--traits names one column twice, so the traits are identical. Choose two different traits."
            )
        for name in self.covariates + others:
            if name.casefold() in (trait.casefold() for trait in options.traits) and name in self.covariates:
                raise CbmatError(f"{name} is both a trait and a covariate. Remove it from --covariates.")
            which = len(tables) - 1 if tables[-1].find(name) is not None or tables[0].find(name) is None else 0
            self.places[name] = which, tables[which].require(name, "a covariate, stratum or sex column")

        self.cells: dict[str, Cells] = {}
        self.rows: list[np.ndarray] = []
        for which, table in enumerate(tables):
            own = {name: place for name, (source, place) in self.places.items() if source == which}
            ids = id_columns(table, list(own.values()))
            columns = table.read([*ids, *own.values()])
            matched = match_samples([columns[place] for place in ids], samples, genotype_file)
            self.rows.append(matched.rows)
            self.cells |= {name: Cells(columns[place], options.missing) for name, place in own.items()}
            if which == 0:
                self.table_ids = [matched.ids[row] if row >= 0 else "" for row in matched.rows.tolist()]

    def by_sample(self, name: str, values: np.ndarray) -> np.ndarray:
        """Meaningless for a sample that has no row; those are dropped first."""
        return values[self.rows[self.places[name][0]]]

    def categories(self, name: str) -> tuple[list[str], np.ndarray]:
        labels = self.cells[name].labels()
        levels = sorted(set(filter(None, labels)))
        if len({level.casefold() for level in levels}) < len(levels):
            log.warning("Some levels of %s differ only in letter case, and are kept apart: %s.", name, some(levels, 10))
        code = {level: float(k) for k, level in enumerate(levels)}
        return levels, self.by_sample(name, np.array([code.get(label or "", np.nan) for label in labels]))


def load_cohort(options: CohortOptions, margins: Sequence[str], samples: Sequence[str], genotype_file: str) -> Cohort:
    if len(options.traits) != 2:
        raise CbmatError("--traits takes exactly two column names, as in --traits T2D,HDL.")
    columns = _Columns(options, samples, genotype_file)
    values: dict[str, np.ndarray] = {}
    case_labels: dict[str, str] = {}
    for name, margin in zip(options.traits, margins, strict=True):
        own, label = trait_values(columns.cells[name], margin, options.binary_coding, options.case)
        values[name] = columns.by_sample(name, own)
        case_labels |= {name: label} if label else {}
    levels: dict[str, list[str]] = {}
    forced = {name.casefold() for name in columns.categorical}
    for name in columns.covariates:
        if name.casefold() in forced or columns.cells[name].is_text:
            levels[name], values[name] = columns.categories(name)
        else:
            hint = f" If the column holds categories, add --categorical {name}."
            values[name] = columns.by_sample(name, columns.cells[name].numbers(hint))
    strata = columns.categories(options.strata)[1] if options.strata else None

    required = values | ({str(options.strata): strata} if strata is not None else {})
    chosen = _analysed_samples(options, columns, samples, required)
    for name, label in case_labels.items():
        cases = int(values[name][chosen].sum())
        log.info(
            '%s is binary, and the case level is "%s": %d cases, %d controls.', name, label, cases, len(chosen) - cases
        )
    names, vectors, groups = _covariate_columns(
        columns, {name: values[name][chosen] for name in columns.covariates}, levels
    )
    sex = np.zeros(len(chosen), np.int8)
    if options.sex_column:
        sex = columns.by_sample(options.sex_column, sex_codes(columns.cells[options.sex_column]))[chosen]
        log.info("Sex: %d male, %d female, %d unknown.", *((sex == code).sum() for code in (1, 2, 0)))
    return Cohort(
        sample_ids=[samples[k] for k in chosen.tolist()],
        trait_names=[columns.cells[name].column.name for name in options.traits],
        traits=np.column_stack([values[name][chosen] for name in options.traits]),
        covariate_names=names,
        covariates=np.array(vectors, dtype=float).reshape(len(names), len(chosen)).T,
        groups=groups,
        strata=None if strata is None else _checked_strata(strata[chosen], str(options.strata)),
        sex=sex,
        case_label=next(iter(case_labels.values()), None),
    )


def _analysed_samples(
    options: CohortOptions, columns: _Columns, samples: Sequence[str], required: dict[str, np.ndarray]
) -> np.ndarray:
    usable = np.all([rows >= 0 for rows in columns.rows], axis=0)
    reasons = {}
    if options.keep:
        reasons[f"not in {options.keep}"] = ~listed_samples(options.keep, samples, columns.table_ids)
    if options.remove:
        reasons[f"in {options.remove}"] = listed_samples(options.remove, samples, columns.table_ids)
    reasons |= {f"missing {name}": np.isnan(own) for name, own in required.items()}
    for reason, dropped in reasons.items():
        if count := int((usable & dropped).sum()):
            log.info("Samples left out, %s: %d.", reason, count)
            usable &= ~dropped
            if not usable.any():
                raise CbmatError(f"No sample is left to analyse: the last {count} were {reason}. Check that input.")
    log.info("Samples analysed: %d.", usable.sum())
    return np.array(
        sorted(np.flatnonzero(usable).tolist(), key=lambda k: (columns.table_ids[k], samples[k])), dtype=int
    )


def _covariate_columns(
    columns: _Columns, values: dict[str, np.ndarray], levels: dict[str, list[str]]
) -> tuple[list[str], list[np.ndarray], dict[str, np.ndarray]]:
    names: list[str] = []
    vectors: list[np.ndarray] = []
    groups = {}
    for name, own in values.items():
        column, present = columns.cells[name].column, np.unique(own)
        if name in levels or len(present) == 2:
            groups[column.name] = own
        if name in levels and len(present) > MAX_LEVELS:
            raise CbmatError(
                f"{column.path}, column {column.name}: {len(present)} levels ({some(levels[name], 3)}), and the limit "
                f"is {MAX_LEVELS}. Merge levels, or write the column as numbers."
            )
        if name in levels and len(present) > 1:
            log.info(
                "%s is categorical: %d levels, against %s.", column.name, len(present), levels[name][int(present[0])]
            )
            names += [f"{column.name}={levels[name][int(code)]}" for code in present[1:]]
            vectors += [own == code for code in present[1:]]
        else:
            if present[0] == -9 and len(present) > 1 and present[1] >= 0:
                log.warning(
                    "Covariate %s has -9 among values of 0 or more. If it means missing, add --missing=-9.", name
                )
            names.append(column.name)
            vectors.append(own)
        if len(names) > MAX_COVARIATE_COLUMNS:
            raise CbmatError(f"The covariates make more than the limit of {MAX_COVARIATE_COLUMNS} columns. Use fewer.")
    return names, vectors, groups


def _checked_strata(codes: np.ndarray, name: str) -> np.ndarray:
    sizes = np.unique(codes, return_counts=True)[1]
    if len(sizes) > MAX_LEVELS or np.median(sizes) < 10:
        raise CbmatError(f"--strata {name} has {len(sizes)} levels. It takes a few large groups; {MAX_LEVELS} at most.")
    if sizes.min() < 100:
        log.warning(
            "The smallest stratum of %s has %d samples. Its carriers can add little evidence.", name, sizes.min()
        )
    return codes
