"""Numbered files with one trace each, as oscilloscopes save them, taken together as one run."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...errors import ReadError, SiPMError, listing
from ...waveforms.recognition import LEAST_TRACES, follow_their_neighbours
from .. import formats
from ..columns.base import CHUNK_VALUES, Chunk, Columns, Contents, Item
from ..faults import damaged_row
from ..request import Request
from ..units import factor_between
from .scopes import bare_text

_PROBED = 5  # files
_DIED_OUT = 0.02  # of a histogram's highest bin, at one end; samples keep their baseline


def _trace_in(path: str) -> tuple[Columns, Chunk, bool] | None:
    """Its columns and their one entry; and whether its format says that it is a trace."""
    with formats.opened(path, Request()) as contents:
        item = next(iter(contents.values()), None)
        if item is None or item.kind not in ("traces", "table"):
            return None
        columns = item.load() if item.kind == "traces" else bare_text.trace_in(path)
        if not isinstance(columns, Columns) or columns.entries != 1:
            return None
        return columns, columns.head(columns.names, 1), item.kind == "traces"


def _are_traces(paths: Sequence[str]) -> bool:
    """Numbered files may as well hold events, or histograms. Any one trace may be without a pulse."""
    try:
        for path in paths[:_PROBED]:
            if not (found := _trace_in(path)) or found[2]:
                return bool(found)
            samples = next(iter(found[1].values()))[0]
            is_histogram = samples.min() >= 0 and min(samples[[0, -1]]) <= _DIED_OUT * samples.max()
            if follow_their_neighbours(samples) and not is_histogram:
                return True
    except (SiPMError, OSError):
        pass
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
        if len(members) >= LEAST_TRACES and not formats.root.is_url(pattern) and _are_traces(members)
        for path in members
    }
    found = defaultdict(list)
    for path in paths:
        found[patterns.get(path, path)].append(path)
    return dict(found)


class _Series(Columns):
    seeks = True

    def __init__(self, paths: list[str]) -> None:
        first, self._first, _ = self._read(paths[0])
        self.names, self.roles, self._paths, self.entries = first.names, first.roles, paths, len(paths)
        self.notes = [*first.notes, f"{len(paths):,} files with one trace each were taken for one run."]
        folder, own = Path(paths[0]).parent, {Path(path).name for path in paths}
        others = sorted(path.name for path in folder.iterdir() if path.is_file() and path.name not in own)
        if 0 < len(others) < LEAST_TRACES:
            self.notes.append(f"Not read, in their folder: {listing(others)}.")

    def number_kind(self, name: str) -> str:
        return str(self._first[name].dtype.kind)

    @staticmethod
    def _read(path: str) -> tuple[Columns, Chunk, bool]:
        if not (found := _trace_in(path)):
            raise ReadError("it does not hold one trace, as the other files do")
        return found

    def _event(self, index: int) -> Chunk:
        try:
            columns, event, _ = self._read(self._paths[index])
            shapes = [{name: array.shape for name, array in one.items()} for one in (event, self._first)]
            steps = [one.sample_time or 0.0 for one in (columns.roles, self.roles)]
            if shapes[0] != shapes[1] or not np.isclose(steps[0], steps[1], rtol=1e-2):
                raise ReadError("its trace has another length or sample time than the first")
            if not (factor := factor_between(columns.roles.unit, self.roles.unit)):
                raise ReadError(f"its trace is in {columns.roles.unit}, and the first in {self.roles.unit}")
        except ReadError as error:
            fault = f"{Path(self._paths[index]).name}: {str(error).rstrip('.')}. Move it away"
            raise damaged_row(fault, index, self.rows[0], self.entries) from error
        return {name: factor * array if array.ndim > 1 else array for name, array in event.items()}

    def _chunks(self, names: list[str], entries: int | None) -> Iterator[Chunk]:
        step = entries or CHUNK_VALUES // sum(array.size for array in self._first.values()) + 1
        wanted = range(len(self._paths))[slice(*self.rows)]
        for start in range(0, len(wanted), step):
            events = list(map(self._event, wanted[start : start + step]))
            yield {name: np.concatenate([event[name] for event in events]) for name in names}


@contextmanager
def opened(paths: list[str], request: Request) -> Iterator[Contents]:
    """One of the :func:`sources`."""
    if len(paths) > 1:
        yield {"": Item("traces", lambda: _Series(paths))}
        return
    with formats.opened(paths[0], request) as contents:
        yield contents
