"""Results that wait in a temporary file, so that a detector of any size fits in memory."""

import json
import os
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

from ...errors import SiPMError
from ...results.records import from_record, to_record
from ...results.result import FitResult
from ..constants.briefs import Brief

_IN_MEMORY = 2**24  # bytes; less never reaches the disk
_REPEATED = ("file", "model", "flags", "doubts", "at_bound", "message", "notes", "names")


class Packed(NamedTuple):
    """A result as a line of a calibration file, with its brief."""

    line: bytes
    brief: Brief

    @classmethod
    def of(cls, result: FitResult) -> Self:
        return cls(json.dumps(to_record(result), allow_nan=False).encode(), Brief.of(result))


class StoredResults(Sequence[FitResult]):
    """Each access reads a result anew. To keep a change, assign the result back."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._places: list[tuple[int, int]] = []
        self._seen: dict[Any, Any] = {}
        self.briefs: list[Brief] = []

    def _write(self, packed: Packed) -> tuple[tuple[int, int], Brief]:
        try:
            place = self._file.seek(0, os.SEEK_END), self._file.write(packed.line)
        except OSError as error:
            raise SiPMError(f"Cannot keep the results: {error.strerror}. Set TMPDIR to a larger folder.") from error
        brief = packed.brief
        return place, brief._replace(
            **{name: self._seen.setdefault(getattr(brief, name), getattr(brief, name)) for name in _REPEATED}
        )

    def add(self, packed: Packed) -> int:
        """Returns its position."""
        place, brief = self._write(packed)
        self._places.append(place)
        self.briefs.append(brief)
        return len(self) - 1

    def arrange(self, order: Sequence[int]) -> None:
        """Keep these positions, in this order."""
        self._places, self.briefs = [self._places[at] for at in order], [self.briefs[at] for at in order]

    def line(self, index: int) -> bytes:
        start, size = self._places[index]
        self._file.seek(start)
        return bytes(self._file.read(size))

    def __len__(self) -> int:
        return len(self._places)

    def __iter__(self) -> Iterator[FitResult]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[at] for at in range(len(self))[index]]
        return from_record(json.loads(self.line(index)))

    def __setitem__(self, index: int, result: FitResult) -> None:
        self._places[index], self.briefs[index] = self._write(Packed.of(result))

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)
