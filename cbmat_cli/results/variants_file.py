"""The file of --variants-out: a line for each variant in each gene, mask and cutoff."""

import gzip
import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from cbmat_cli.association.result import CarrierCounts
from cbmat_cli.errors import CbmatError
from cbmat_cli.genotypes.variant import Variant
from cbmat_cli.options import cutoff_name
from cbmat_cli.outputs import is_stream, open_stream, replacing, write_error
from cbmat_cli.results.cells import count, number, text
from cbmat_cli.results.columns import SetKey, cells_of, line_of

_COLUMNS = (
    "GENE", "GENE_ID", "CHROM", "MASK", "MAX_MAF", "VARIANT", "ID", "MINOR_ALLELE", "MAC", "MAF", "WEIGHT",
    "CARRIERS", "CASE_CARRIERS", "CONTROL_CARRIERS", "MISSING_CALLS",
)  # fmt: skip
# Further columns, in the scans that need them.
OF_TWO_DISEASES = ("CASE2_CARRIERS", "CONTROL2_CARRIERS")
OF_MANY_PAIRS = (*OF_TWO_DISEASES, "TRAIT1", "TRAIT2")


@dataclass(frozen=True)
class ListedVariant:
    mask: str
    max_maf: float
    variant: Variant
    weight: float
    carriers: CarrierCounts
    traits: Sequence[str]

    def line(self, key: SetKey, more_columns: Sequence[str]) -> str:
        variant, site, carriers = self.variant, self.variant.site, self.carriers
        names = map(text, (site.name, site.id, site.ref if variant.counts_ref else site.alt))
        numbers = number(round(variant.allele_count, 3), 15), number(variant.frequency), number(self.weight)
        counts = map(count, (carriers.total, carriers.cases, carriers.controls, len(variant.missing)))
        cells = [*key, text(self.mask), cutoff_name(self.max_maf), *names, *numbers, *counts]
        if more_columns:
            more = count(carriers.second_cases), count(carriers.second_controls), *map(text, self.traits)
            cells += more[: len(more_columns)]
        return line_of(cells)


def partial_path(path: Path) -> Path:
    return Path(f"{path}.partial")


class VariantsFile:
    """A gene's lines are written before its results, so every gene that a resumed scan skips is already here."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file = path, file

    def add(self, lines: Sequence[str]) -> None:
        try:
            self._file.write("".join(lines).encode())
            self._file.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise write_error(self._path, error) from None


@contextmanager
def variants_file(path: Path, done: Collection[SetKey], more_columns: Sequence[str]) -> Iterator[VariantsFile]:
    """`done` are the genes that an earlier run finished. The file gets its name when the block ends well."""
    partial = partial_path(path)
    if done and (is_stream(path) or not partial.is_file()):
        raise CbmatError(
            f"The scan that is being resumed left no {partial}, so --variants-out would lack its first genes. "
            "Leave out --variants-out, or leave out --resume to start afresh."
        )
    with open_stream(path) if is_stream(path) else partial.open("r+b" if done else "w+b") as file:
        variants = VariantsFile(path, file)
        if done:
            _keep_only(file, done)
        else:
            variants.add([line_of((*_COLUMNS, *more_columns))])
        yield variants
        if not is_stream(path):
            file.seek(0)
            with replacing(path) as final:
                zipped = path.suffix == ".gz"
                with gzip.GzipFile("", "wb", 6, final, mtime=0) if zipped else nullcontext(final) as target:
                    shutil.copyfileobj(file, target)
            partial.unlink()


def _keep_only(file: BinaryIO, done: Collection[SetKey]) -> None:
    end = len(file.readline())
    for line in file:
        if not line.endswith(b"\n") or tuple(cells_of(line.decode(errors="replace"))[:3]) not in done:
            break
        end += len(line)
    file.seek(end)
    file.truncate()
