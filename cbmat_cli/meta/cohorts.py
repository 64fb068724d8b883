"""One cohort: its results table, and what its record says of the traits."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cbmat_cli.errors import CbmatError, some
from cbmat_cli.inputs.table import Column, Table
from cbmat_cli.meta.rows import COLUMNS, VARIANTS
from cbmat_cli.results.cells import text
from cbmat_cli.results.record import Record, pair_summaries, read_record, record_path

log = logging.getLogger(__name__)

FIRST_FORMAT = 3  # of a scan's results: the earlier ones lack the META_ columns
_EXTENSIONS = re.compile(r"(\.(tsv|txt|csv|xlsx|gz))+$", re.IGNORECASE)
_WEIGHT_SETTINGS = ("weight_field", "weights_file", "listed_weights")


@dataclass(frozen=True)
class Trait:
    name: str  # as the table spells it
    case_label: str | None  # None for a continuous trait
    is_case_chosen: bool  # by --case, rather than recognised


@dataclass(frozen=True)
class ScannedPair:
    traits: tuple[Trait, ...]
    n_samples: int
    fit: str | None  # a digest of the samples, their traits and the covariates
    conditioned: frozenset[str]  # the variants of --condition


@dataclass(frozen=True)
class Cohort:
    name: str
    path: Path
    pairs: list[ScannedPair]
    beta_weights: tuple[float, ...] | None  # None if the scan had weights of its own
    own_weights: list[object]  # where those came from
    masks: dict[str, str]  # each one's definition
    columns: dict[str, Column]


def cohort_names(paths: Sequence[Path], given: Sequence[str]) -> list[str]:
    """The files' names; or their paths, if the names are alike."""
    if given:
        if len(given) != len(paths) or len({name.casefold() for name in given}) != len(paths):
            raise CbmatError(f"--names needs {len(paths)} different names, one for each file. It has: {some(given)}.")
        return list(given)
    names = [_EXTENSIONS.sub("", path.name) for path in paths]
    return names if len({name.casefold() for name in names}) == len(names) else list(map(str, paths))


def read_cohort(path: Path, name: str) -> Cohort:
    record = _record_of(path)
    try:
        settings, n_rows = record["settings"], sum(record["summary"]["statuses"].values())
        is_calibrated, shard = settings["p_value"] == "calibrated", record.get("identity", {}).get("shard")
        pairs = [_scanned_pair(summary) for summary in pair_summaries(record)]
        own_weights = [settings.get(own) for own in _WEIGHT_SETTINGS]
        beta_weights = None if any(own_weights) else tuple(map(float, settings["weights"]))
        masks = {text(mask): repr(terms) for mask, terms in settings["masks"]}
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise CbmatError(
            f"{record_path(path)} is not the record of a scan (at {error}). Copy it again from beside the results."
        ) from None
    if not is_calibrated:
        raise CbmatError(
            f"{path} was scanned with --p-value asymptotic, which stores nothing for a meta-analysis. "
            "Scan that cohort again without it."
        )
    if shard and shard != [1, 1]:
        log.warning("%s is one shard of a scan. To use all of its cohort's genes, cbmat merge the shards first.", path)
    columns = _read_columns(path)
    # Rows chosen for their p-values would make the pooled ones too small.
    if (found := len(columns["GENE"].cells)) != n_rows:
        raise CbmatError(
            f"{path} has {found:,} rows, but by {record_path(path).name} its scan wrote {n_rows:,}. "
            "Give the whole table, not a part or the top hits, with its own record."
        )
    return Cohort(name, path, pairs, beta_weights, own_weights, masks, columns)


def _record_of(path: Path) -> Record:
    if path.name.endswith((".partial", ".json")):
        what = "a record" if path.suffix == ".json" else "an unfinished scan"
        raise CbmatError(f"{path} is {what}. Give the finished table that cbmat scan or merge wrote.")
    if not record_path(path).exists():
        raise CbmatError(
            f"{path} has no {record_path(path).name} beside it, which says which traits are binary and how variants "
            "were weighted. Copy the .json file that the scan wrote with --out to that name."
        )
    record = read_record(record_path(path))
    if record.get("kind") == "meta":
        raise CbmatError(f"{path} is itself a meta-analysis. Give its cohorts' own results instead.")
    if record["format_version"] < FIRST_FORMAT:
        raise CbmatError(
            f"{path} is from an earlier cbmat (format {record['format_version']}), which stored nothing for a "
            "meta-analysis. Scan that cohort again; its null model can be used as it is."
        )
    return record


def _scanned_pair(summary: Record) -> ScannedPair:
    labels, is_chosen = summary.get("case_labels") or {}, bool(summary.get("table_options", {}).get("case"))
    first, second = (
        Trait(text(name), str(labels.get(name, summary.get("case_label"))) if margin == "probit" else None, is_chosen)
        for name, margin in zip(summary["traits"], summary["margins"], strict=True)
    )
    fit = summary.get("fit_digest") and str(summary["fit_digest"])
    conditioned = frozenset(map(str, summary.get("conditioned") or ()))
    return ScannedPair((first, second), int(summary["n_samples"]), fit, conditioned)


def _read_columns(path: Path) -> dict[str, Column]:
    table = Table(path, COLUMNS)
    places = {name: table.find(name) for name in (*COLUMNS, VARIANTS)}
    if lacking := [name for name in COLUMNS if places[name] is None]:
        raise CbmatError(f"{path} has no column {some(lacking)}. Give the whole table that cbmat scan or merge wrote.")
    if places[VARIANTS] is None:
        log.info("%s has no column %s, so its variants are not pooled with the other cohorts'.", path, VARIANTS)
    columns = table.read(place for place in places.values() if place is not None)
    return {name: columns[place] for name, place in places.items() if place is not None}
