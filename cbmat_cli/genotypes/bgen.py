"""BGEN files, through the bgen package."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cbmat_cli.errors import CbmatError
from cbmat_cli.genotypes.doses import DIPLOID, expected_copies, on_diploid_scale
from cbmat_cli.genotypes.imputation import dosage_r2
from cbmat_cli.genotypes.source import NO_ALT, Item, OrderCheck, Request, Source, optional_library, sample_names
from cbmat_cli.genotypes.variant import HARD_CALL_DISTANCE, from_values
from cbmat_cli.inputs.text import read_words
from cbmat_cli.sites import Site, allele_sites

_READ_ERRORS = (ValueError, RuntimeError, IndexError, MemoryError)
_UNCERTAIN = f"BGEN calls treated as missing, further than {HARD_CALL_DISTANCE} from a whole number (see --dosage)"


class BgenSource(Source):
    def __init__(self, path: str, sample_file: Path | None, ref_first: bool) -> None:
        self._bgen = optional_library("bgen", "bgen", "BGEN files")
        self.name, self._ref_first, self.declared_contigs = path, ref_first, []
        if sample_file is None and Path(path).with_suffix(".sample").is_file():
            sample_file = Path(path).with_suffix(".sample")
        self.paths = (path, str(sample_file)) if sample_file else (path,)
        with self._reader() as reader:
            count, self._n_variants = reader.header.nsamples, reader.header.nvariants
            if sample_file is None and not reader.header.has_sample_ids:
                raise CbmatError(f"{path} holds no sample IDs. Name its .sample file with --sample.")
            self.samples = read_sample_file(sample_file) if sample_file else list(reader.samples)
            try:
                self.first_record = next(((record.chrom, record.pos) for record in reader), None)
            except _READ_ERRORS as error:
                raise self._unreadable(f"at variant 1: {error}") from None
        if len(self.samples) != count:
            raise CbmatError(
                f"{sample_file} lists {len(self.samples)} samples, but {path} has {count}. Check --sample."
            )
        self.check_samples()

    def _unreadable(self, detail: object) -> CbmatError:
        return CbmatError(f"{self.name} cannot be read as BGEN ({detail}). Check that it is whole.")

    def _reader(self) -> Any:
        try:
            return self._bgen.BgenReader(self.name, delay_parsing=True)
        except _READ_ERRORS as error:
            raise self._unreadable(error) from None

    def read(self, request: Request) -> Iterator[Item]:
        order, seen, end = OrderCheck(self.name), 0, 0
        try:
            with self._reader() as reader:
                for record in reader:
                    contig, seen, end = request.contigs(record.chrom), seen + 1, record.next_variant_offset
                    if order.enters_contig(contig, record.pos):
                        yield Site(contig, record.pos, alt="")
                    if request.wants(contig, record.pos):
                        yield from self._items(record, contig, request)
        except CbmatError:
            raise
        except _READ_ERRORS as error:
            raise self._unreadable(f"at variant {seen}: {error}") from None
        if seen != self._n_variants or end > Path(self.name).stat().st_size:
            raise self._unreadable(f"it is truncated at variant {seen} of {self._n_variants}")

    def _items(self, record: Any, contig: str, request: Request) -> Iterator[Item]:
        alleles = record.alleles
        if len(alleles) < 2:
            request.notes[NO_ALT] += 1
            return
        ref, alts = (alleles[0], tuple(alleles[1:])) if self._ref_first else (alleles[-1], tuple(alleles[:-1]))
        ids = ";".join(dict.fromkeys(name for name in (record.rsid, record.varid) if name not in ("", ".")))
        sites = allele_sites(Site(contig, record.pos, ids or ".", ref, alts[0], alts=alts))
        if request.samples is None:
            yield from sites
            return
        ploidy = record.ploidy[request.samples]
        if ploidy.max() > DIPLOID:
            raise CbmatError(
                f"{self.name}: {sites[0].name} has more than two alleles in a call. That cannot be analysed."
            )
        values = np.round(self._doses(record, request.samples, ploidy), 6)  # less single-precision dust
        if not ploidy.all():
            values[ploidy == 0] = np.nan
        doses = values
        if not request.dosage:
            uncertain = (np.abs(values - np.round(values)) > HARD_CALL_DISTANCE).any(axis=1)
            request.notes[_UNCERTAIN] += int(uncertain.sum())
            values = np.where(uncertain[:, None], np.nan, np.round(values))
        for k, site in enumerate(sites):
            variant = from_values(values[:, k], site)
            if request.imputation_quality and not request.dosage:  # hard calls no longer show it
                uncalled = from_values(doses[:, k], site)
                variant.imputation_quality = dosage_r2(uncalled, request)
                variant.doses = uncalled if request.keeps_doses else None
            yield variant

    def _doses(self, record: Any, columns: np.ndarray, ploidy: np.ndarray) -> np.ndarray:
        """(samples, ALT alleles)"""
        n_alleles = len(record.alleles)
        if n_alleles == 2:
            second = on_diploid_scale(record.alt_dosage[columns, None].astype(float), ploidy)
            return second if self._ref_first else 2 - second
        chances = record.probabilities[columns].astype(float)
        if record.is_phased:  # each haplotype's alleles in turn
            copies = chances[:, :n_alleles]
            if (is_diploid := ploidy == DIPLOID).any():
                copies[is_diploid] += chances[is_diploid, n_alleles : 2 * n_alleles]
        else:
            copies = expected_copies(chances, ploidy, n_alleles)
        return on_diploid_scale(copies[:, 1:] if self._ref_first else copies[:, :-1], ploidy)


def read_sample_file(path: Path) -> list[str]:
    """Two header lines, then ID_1 and usually ID_2."""
    rows = [words for _, words in read_words(path)]
    has_family = len(rows) > 1 and len(rows[0]) > 1 and rows[0][1].upper() in ("ID_2", "IID")
    return sample_names([row[0] for row in rows[2:]], [row[min(has_family, len(row) - 1)] for row in rows[2:]])
