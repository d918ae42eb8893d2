"""Numbered files with one trace each, as oscilloscopes save them, taken together as one run."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...errors import ReadError, SiPMError
from ...waveforms.recognition import LEAST_TRACES
from .. import formats
from ..columns.base import CHUNK_VALUES, Chunk, Columns, Contents, Item
from ..request import Request


@contextmanager
def _columns_of(path: str) -> Iterator[Columns]:
    with formats.opened(path, Request()) as contents:
        item = next(iter(contents.values()), None)
        columns = item.load() if item and item.kind == "traces" else None
        if not isinstance(columns, Columns) or columns.entries != 1:
            raise ReadError("it does not hold one trace, as the other files do. Move it away.")
        yield columns


def _holds_one_trace(path: str) -> bool:
    try:
        with _columns_of(path):
            return True
    except (SiPMError, OSError):
        return False


def _numbered(paths: Sequence[str]) -> dict[str, list[str]]:
    """By their pattern, with * for the number in the name that takes the most values. Others keep runs apart."""
    families = defaultdict(list)
    for path in paths:
        folder, name = path[: -len(Path(path).name)], Path(path).name
        parts = re.split(r"(\d+)", name)
        families[folder, tuple(parts[::2])].append((path, parts))
    found = defaultdict(list)
    for (folder, words), members in families.items():
        counter = max(range(1, 2 * len(words) - 1, 2), key=lambda at: len({one[1][at] for one in members}), default=0)
        for path, parts in members:
            found[folder + "".join([*parts[:counter], "*", *parts[counter + 1 :]]) if counter else path].append(path)
    return found


def sources(paths: Sequence[str]) -> dict[str, list[str]]:
    """Each file under its own name, but a series under its pattern."""
    if len(paths) < LEAST_TRACES:
        return {path: [path] for path in paths}
    patterns = {
        path: pattern
        for pattern, members in _numbered(paths).items()
        if len(members) >= LEAST_TRACES and not formats.root.is_url(pattern) and _holds_one_trace(members[0])
        for path in members
    }
    found = defaultdict(list)
    for path in paths:
        found[patterns.get(path, path)].append(path)
    return dict(found)


class _Series(Columns):
    def __init__(self, paths: list[str]) -> None:
        with _columns_of(paths[0]) as first:
            self.names, self.roles, self._first = first.names, first.roles, first.head(first.names, 1)
            self.notes = [*first.notes, f"{len(paths):,} files with one trace each were taken for one run."]
        self._paths, self.entries = paths, len(paths)

    def number_kind(self, name: str) -> str:
        return str(self._first[name].dtype.kind)

    def _event(self, path: str) -> Chunk:
        try:
            with _columns_of(path) as columns:
                event = columns.head(columns.names, 1)
                shapes = [{name: array.shape for name, array in one.items()} for one in (event, self._first)]
                steps = [one.sample_time or 0.0 for one in (columns.roles, self.roles)]
                if shapes[0] != shapes[1] or not np.isclose(steps[0], steps[1], rtol=1e-2):
                    raise ReadError("its trace has another length or sample time than the first. Move it away.")
        except ReadError as error:
            raise ReadError(f"{Path(path).name}: {error}") from error
        return event

    def chunks(self, names: Iterable[str], entries: int | None = None) -> Iterator[Chunk]:
        names, step = list(names), entries or CHUNK_VALUES // sum(array.size for array in self._first.values()) + 1
        for start in range(0, len(self._paths), step):
            events = list(map(self._event, self._paths[start : start + step]))
            yield {name: np.concatenate([event[name] for event in events]) for name in names}


@contextmanager
def opened(paths: list[str], request: Request) -> Iterator[Contents]:
    """One of the :func:`sources`."""
    if len(paths) > 1:
        yield {"": Item("traces", lambda: _Series(paths))}
        return
    with formats.opened(paths[0], request) as contents:
        yield contents
