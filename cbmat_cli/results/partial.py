"""The partial file that a running scan writes, and from which a killed scan resumes."""

import fcntl
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path
from typing import BinaryIO

from cbmat_cli.errors import CbmatError
from cbmat_cli.outputs import is_stream, open_stream, write_error
from cbmat_cli.results.columns import LAYOUTS, Row, SetKey, format_row, genomic_order, line_key, line_of
from cbmat_cli.results.record import (
    FORMAT_VERSION,
    Record,
    checksum,
    companions,
    differences,
    lacking_in,
    publish,
    read_record,
    read_results,
    record_path,
    write_record,
)

log = logging.getLogger(__name__)


class ResultsFile:
    """Rows go to OUT.partial as they are computed. OUT appears, in genomic order, only when the scan is complete.

    `identity` is whatever determines the rows.
    """

    def __init__(self, path: Path, identity: Record) -> None:
        self.path, self._identity, self._streams = path, identity, is_stream(path)
        _, self._partial, self._partial_record = companions(path)
        self.lines: list[str] = []
        self._version = FORMAT_VERSION  # a scan that was begun in an earlier layout is finished in it

    @property
    def _header(self) -> str:
        return line_of(LAYOUTS[self._version])

    def is_finished(self) -> bool:
        """Whether this very scan has already been completed."""
        if self._streams or self._partial.exists() or not self.path.exists():
            return False
        with suppress(CbmatError, KeyError):
            record = read_record(record_path(self.path))
            is_same = not differences(record["identity"], self._identity)
            return is_same and record["sha256"] == checksum(read_results(self.path))
        return False

    @contextmanager
    def writing(self, resume: bool, rows_a_set: int) -> Iterator[None]:
        if self._streams:
            with open_stream(self.path) as file:
                self._file: BinaryIO = file
                self._write(self._header)
                yield
            return
        with self._partial.open("a+b", 0) as self._file:
            self._lock()
            if resume:
                self._recover(rows_a_set)
            elif self._file.tell() > len(self._header):
                log.info("Starting afresh: %s is replaced, because --resume was not given.", self._partial)
            try:
                if not self.lines:
                    self._file.truncate(0)
                    write_record(self._partial_record, {"identity": self._identity}, self._version)
                    self._write(self._header)
                yield
            finally:
                if not self.lines:
                    self.discard()

    def _lock(self) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CbmatError(f"Another scan is writing {self.path}. Give each job its own --out.") from None
        except OSError:
            pass  # some cluster file systems have no locks

    def _recover(self, rows_a_set: int) -> None:
        self._file.seek(0)
        *complete, _ = self._file.read().split(b"\n")
        if len(complete) < 2:
            return
        changed = differences(read_record(self._partial_record)["identity"], self._identity)
        versions = [version for version, layout in LAYOUTS.items() if line_of(layout).encode() == complete[0] + b"\n"]
        if changed or not versions:
            raise CbmatError(
                f"{self._partial} cannot be resumed, because these have changed: {', '.join(changed) or 'columns'}.\n"
                "Restore them, or leave out --resume to start afresh."
            )
        self._version, width = versions[0], len(LAYOUTS[versions[0]])
        rows = (line.decode(errors="replace").split("\t") for line in complete[1:])
        for _, group in groupby(rows, lambda cells: len(cells) == width and line_key(cells)):
            own = ["\t".join(cells) + "\n" for cells in group]
            if len(own) != rows_a_set or any(line.count("\t") != width - 1 or "\0" in line for line in own):
                break
            self.lines += own
        self._file.truncate(sum(len(line.encode()) for line in (self._header, *self.lines)))
        log.info("Resuming after %d complete rows.", len(self.lines))
        if not self.lines:
            self._version = FORMAT_VERSION
        elif self._version < FORMAT_VERSION:
            log.warning(
                "%s was begun by an earlier cbmat, and is finished with its columns. For %s, "
                "scan again without --resume.", self._partial, lacking_in(self._version),
            )  # fmt: skip

    def _write(self, content: str) -> None:
        data = memoryview(content.encode())
        try:
            while data:
                data = data[self._file.write(data) :]
            self._file.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise write_error(self.path if self._streams else self._partial, error) from None

    def finished_sets(self) -> set[SetKey]:
        return {line_key(line.split("\t")) for line in self.lines}

    def add(self, rows: Sequence[Row]) -> None:
        lines = [format_row(row, LAYOUTS[self._version]) for row in rows]
        self._write("".join(lines))
        self.lines += lines

    def discard(self) -> None:
        if not self._streams:
            self._partial.unlink(missing_ok=True)
            self._partial_record.unlink(missing_ok=True)

    def finish(self, record: Record) -> None:
        if not self._streams:
            self.lines.sort(key=genomic_order)
            publish(self.path, [self._header, *self.lines], record | {"identity": self._identity}, self._version)
            self.discard()
