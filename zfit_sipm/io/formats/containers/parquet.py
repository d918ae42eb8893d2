"""Apache Parquet, a batch of rows at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np

from ....errors import import_extra
from ...columns.base import Chunk, Columns, Contents, Item, plain
from ...faults import damaged_by
from ...request import Request

_ROWS = 2**16
_KINDS = {"int": "i", "uint": "u", "float": "f", "double": "f", "halffloat": "f", "bool": "b"}


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith(b"PAR1")


class _Parquet(Columns):
    def __init__(self, file: Any, title: str) -> None:
        self._file, self._schema, self.notes = file, file.schema_arrow, []
        self.names, self.entries = list(self._schema.names), file.metadata.num_rows
        self.title = (
            "" if any(hasattr(kind, "value_type") and kind.num_fields for kind in self._schema.types) else title
        )

    def number_kind(self, name: str) -> str:
        kind = self._schema.field(name).type
        while hasattr(kind, "value_type"):
            kind = kind.value_type
        return next((letter for start, letter in _KINDS.items() if str(kind).startswith(start)), "")

    def is_text(self, name: str) -> bool:
        kind = self._schema.field(name).type
        return "string" in str(kind) and not kind.num_fields

    def _chunks(self, names: list[str], entries: int | None) -> Iterator[Chunk]:
        with damaged_by(OSError, ValueError):
            for batch in self._file.iter_batches(entries or _ROWS, columns=names):
                yield {name: (_words if self.is_text(name) else _array)(batch[name]) for name in names}


def _words(column: Any) -> np.ndarray:
    return np.array([word or "" for word in column.to_pylist()])


def _array(column: Any) -> Any:
    array = ak.from_arrow(column)
    if array.ndim > 1:
        array = ak.fill_none(array, [], axis=0)
    has_gaps = ak.any(ak.is_none(array, axis=-1), axis=None)
    if has_gaps:
        return plain(ak.fill_none(ak.values_astype(array, float), np.nan, axis=-1))
    return plain(ak.transform(_without_mask, array))


def _without_mask(layout: Any, continuation: Any, **_: Any) -> Any:
    """Arrow marks everything as possibly missing."""
    return continuation().project() if layout.is_option else None


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    parquet = import_extra("pyarrow.parquet", "parquet")
    with damaged_by(OSError, ValueError):
        file = parquet.ParquetFile(path)
    with file:
        yield {"": Item("table", lambda: _Parquet(file, title))}
