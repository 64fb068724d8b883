"""The rows of a PLINK 1 .bed: two bits a sample, the first sample lowest, and each row padded to a whole byte."""

from typing import BinaryIO

import numpy as np

from cbmat_cli.compiled import kernel
from cbmat_cli.genotypes.bgzf import padded, truncated
from cbmat_cli.genotypes.byte_masks import ONE, first_bit, lowest, matches

MAGIC = b"\x6c\x1b\x01"  # the last byte says that a row is a variant
SAMPLE_MAJOR = b"\x6c\x1b\x00"
NO_CALL = -9  # as pgenlib has it
_COPIES = np.array([2, NO_CALL, 1, 0], np.int8)  # of the .bim's first allele
_FOUR_WITHOUT = 0xFF


class BedRows:
    def __init__(self, file: BinaryIO, name: str, n_samples: int) -> None:
        self._file, self._name, self._row = file, name, padded((n_samples + 3) // 4)
        self._columns, self._values = np.empty(n_samples, np.uint32), np.empty(n_samples, np.int8)

    def values(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The columns that are not homozygous for the second allele, and their copies of the first."""
        self._file.seek(len(MAGIC) + index * len(self._row))
        if self._file.readinto(self._row) != len(self._row):  # type: ignore[attr-defined]
            raise truncated(self._name, f"it stops inside variant {index + 1}")
        count = _unpack(self._row, self._columns, self._values)
        return self._columns[:count].copy(), self._values[:count].copy()


@kernel
def _unpack(row: np.ndarray, columns: np.ndarray, values: np.ndarray) -> int:
    count = 0
    for block in range(0, len(row), 64):
        todo = ~matches(row, block, _FOUR_WITHOUT) & lowest(len(row) - block)
        while todo:
            at = block + first_bit(todo)
            todo &= todo - ONE
            for column in range(4 * at, min(4 * at + 4, len(columns))):
                columns[count], values[count] = column, _COPIES[row[at] >> 2 * (column & 3) & 3]
                count += values[count] != 0
    return count
