"""What an unfinished run has fitted so far, kept beside its output so that it can resume."""

import json
from collections.abc import Iterable
from pathlib import Path

from ..errors import SiPMError
from ..results.records import from_record, to_record
from ..results.result import FitResult


class Journal:
    """A line that identifies the run, then one line for each result. Without a path it keeps nothing."""

    def __init__(self, output: str | Path | None, identity: str) -> None:
        self.path = None if output is None else Path(f"{output}.partial")
        self._identity = identity.encode() + b"\n"

    def resume(self) -> dict[tuple[str, str], FitResult]:
        """The results of the same run, by file and channel. Another run's journal is started afresh."""
        done, whole = {}, 0
        if self.path and self.path.exists():
            with self.path.open("r+b") as file:
                if file.readline() == self._identity:
                    whole = file.tell()
                    while (line := file.readline()).endswith(b"\n"):  # a kill may have torn the last one
                        try:
                            result = from_record(json.loads(line))
                        except ValueError:
                            break
                        done[result.file, result.channel], whole = result, file.tell()
                file.truncate(whole)
        if not whole:
            self._write(self._identity)
        return done

    def add(self, results: Iterable[FitResult]) -> None:
        if self.path:
            self._write("".join(json.dumps(to_record(result)) + "\n" for result in results).encode())

    def _write(self, lines: bytes) -> None:
        if self.path:
            try:
                with self.path.open("ab") as file:
                    file.write(lines)
            except OSError as error:
                raise SiPMError(
                    f"Cannot write {self.path}: {error.strerror}. Mend that and run again to resume."
                ) from error

    def discard(self) -> None:
        if self.path:
            self.path.unlink(missing_ok=True)
