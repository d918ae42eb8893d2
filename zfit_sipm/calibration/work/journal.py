"""What an unfinished run has fitted so far, kept beside its output so that it can resume."""

import json
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Self

from ...errors import SiPMError
from ...results.records import from_record
from ..stored.store import Packed


def _lock(file: IO[bytes], output: str | Path) -> None:
    """The system frees the lock when its process ends, however it ends."""
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise SiPMError(f"Another run is writing {output}. Wait for it, or choose another --output.") from None
    except OSError:
        warnings.warn(f"The folder of {output} has no file locks. Start no other run with this output.", stacklevel=2)


class Journal:
    """A line that identifies the run, then a line for each result with the digest of its spectrum.

    One run at a time can hold it. Without an output it keeps nothing.
    """

    def __init__(self, output: str | Path | None, identity: str) -> None:
        self._output, self._path, self._identity = output, Path(f"{output}.partial"), identity.encode() + b"\n"
        self._file: IO[bytes] | None = None

    def __enter__(self) -> Self:
        while self._output is not None and self._file is None:
            try:
                file = self._path.open("a+b", buffering=0)
            except OSError as error:
                raise self._refusal(error) from error
            _lock(file, self._output)
            if os.fstat(file.fileno()).st_nlink:
                self._file = file
            else:  # the run before has just finished, and removed it
                file.close()
        return self

    def __exit__(self, *_: object) -> None:
        if self._file:
            if os.fstat(self._file.fileno()).st_size <= len(self._identity):
                self.discard()
            self._file.close()

    def _refusal(self, error: OSError) -> SiPMError:
        return SiPMError(f"Cannot write {self._path}: {error.strerror}. Mend that and run again to resume.")

    def resume(self) -> Iterator[tuple[str, Packed]]:
        """The results of the same run. Another run's journal is started afresh."""
        if not self._file:
            return
        whole = 0
        with open(self._file.fileno(), "rb", closefd=False) as file:
            file.seek(0)
            if file.readline() == self._identity:
                whole = file.tell()
                while (line := file.readline()).endswith(b"\n"):  # a kill may have torn the last one
                    try:
                        record = json.loads(line)
                        yield record["digest"], Packed.of(from_record(record))
                    except (ValueError, KeyError, TypeError):
                        break
                    whole = file.tell()
        self._file.truncate(whole)
        if not whole:
            self._write(self._identity)

    def add(self, finished: Iterable[tuple[str, Packed]]) -> None:
        if self._file:
            self._write(
                b"".join(b'{"digest": "%b", %b\n' % (digest.encode(), one.line[1:]) for digest, one in finished)
            )

    def _write(self, lines: bytes) -> None:
        try:
            while lines and self._file:
                lines = lines[self._file.write(lines) :]
        except OSError as error:
            raise self._refusal(error) from error

    def discard(self) -> None:
        if self._file and os.fstat(self._file.fileno()).st_nlink:
            if sys.platform == "win32":
                self._file.close()
                self._file = None
            self._path.unlink(missing_ok=True)
