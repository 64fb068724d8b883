"""A finished results file, and the JSON record beside it."""

import gzip
import hashlib
import json
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cbmat_cli import __version__
from cbmat_cli.errors import CbmatError
from cbmat_cli.outputs import is_stream, replacing
from cbmat_cli.results.columns import LAYOUTS

FORMAT_VERSION = max(LAYOUTS)
Record = dict[str, Any]
_GZIP_FRAME = 16 + zlib.MAX_WBITS
# What a scan of format 1 did, for the settings that its record lacks.
_IN_FORMAT_1: Record = {
    "transcripts": "all",
    "mask_conditions": [],
    "frequency_fields": [],
    "has_annotation_file": False,
    **dict.fromkeys(("weight_field", "min_dp", "min_gq", "min_ab")),
    **dict.fromkeys(("min_info", "min_hwe_p", "min_missingness_p"), 0.0),
}


def lacking_in(version: int) -> str:
    """What an earlier layout lacks, for a message."""
    newest = "the traits' names and the columns for a meta-analysis"
    return f"P_OMNIBUS, the effects, {newest}" if version == 1 else newest


def record_path(results: Path) -> Path:
    return Path(f"{results}.json")


def companions(results: Path) -> tuple[Path, Path, Path]:
    """The record, the partial results, and the partial results' record."""
    return record_path(results), Path(f"{results}.partial"), Path(f"{results}.partial.json")


def checksum(content: str) -> str:
    return hashlib.sha256(content.encode()).hexdigest()


def read_record(path: Path) -> Record:
    try:
        record = json.loads(path.read_bytes())
        version = record["format_version"] + 0
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise CbmatError(f"{path} is not a readable cbmat record ({error}). Run that scan again.") from None
    if version > FORMAT_VERSION:
        raise CbmatError(f"{path} is in format {version}, which is newer than this cbmat reads. Upgrade cbmat.")
    return record


def pair_summaries(record: Record) -> list[Record]:
    """The null model of each pair of traits that the scan tested."""
    return list(record["model"].get("pairs", [record["model"]]))


def write_record(path: Path, record: Record, version: int) -> None:
    """`version` is that of the table's layout."""
    stamped = {"format_version": version, "cbmat_version": __version__} | record
    with replacing(path) as file:
        file.write(json.dumps(stamped, indent=1, default=str).encode() + b"\n")


def differences(earlier: Record, now: Record) -> list[str]:
    now = json.loads(json.dumps(now, default=str))
    stated = {name: value for name, value in _IN_FORMAT_1.items() if name in earlier or name in now}
    earlier, now = stated | earlier, stated | now
    shared = earlier.keys() & now.keys()
    changed = {name for name in shared if earlier[name] != now[name]}
    # "model" is the fit's numbers, and "fit" what went into it, which another kind of CPU only rounds otherwise.
    is_same_model = "model" not in changed or ("fit" in shared and "fit" not in changed)
    return sorted(changed - {"fit", "model"} if is_same_model else changed - {"fit"})


def publish(path: Path, content: str | Iterable[str], record: Record, version: int) -> None:
    """The record goes first: results under their final name always have one. A large table comes in pieces."""
    digest = hashlib.sha256()
    packer = zlib.compressobj(9, wbits=_GZIP_FRAME) if path.suffix == ".gz" else None
    with replacing(path) as file:
        for piece in map(str.encode, [content] if isinstance(content, str) else content):
            digest.update(piece)
            file.write(packer.compress(piece) if packer else piece)
        file.write(packer.flush() if packer else b"")
        file.flush()
        if not is_stream(path):
            write_record(record_path(path), record | {"sha256": digest.hexdigest()}, version)


def read_results(path: Path) -> str:
    try:
        raw = path.read_bytes()
        return (gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw).decode()
    except Exception as error:  # gzip, zlib, the codec and the file system each have their own
        raise CbmatError(f"{path} cannot be read ({error}). Run that scan again.") from None
