"""Finding the same channel in two runs, whose files have other names."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from typing import Protocol

from ...channel import hardware_in


class _Named(Protocol):
    @property
    def file(self) -> str: ...
    @property
    def channel(self) -> str: ...


def _telling_parts(files: Iterable[str]) -> dict[str, str]:
    """For each file, the words of its path that not all the others have too."""
    words = {file: re.findall(r"[^\W_]+(?:\.\d\w*)?", file) for file in files}
    common = set.intersection(*map(set, words.values())) if words else set()
    return {file: "_".join(word for word in found if word not in common) for file, found in words.items()}


def _place(part: str, file: str, channel: str) -> tuple[str, str]:
    # The one spectrum of a text file is named after its file.
    stem = PurePath(file).stem
    return part, channel[len(stem) :] if stem and channel.partition("[")[0] == stem else channel


class Matcher:
    """Looks for channels of these ``files`` among the ``briefs`` of another run.

    The same file with the same channel comes first. Then the words that tell each side's files apart must agree, as
    "board2" does in run7_board2.root and run8_board2.root. Where one side has a single file, the name is enough,
    unless the files' names number different boards or sensors.
    """

    def __init__(self, briefs: Sequence[_Named], files: Iterable[str]) -> None:
        self._ours, theirs = _telling_parts(files), _telling_parts({brief.file for brief in briefs})
        self._files = [brief.file for brief in briefs]
        self._hardware = {file: set(hardware_in(PurePath(file).stem)) for file in (*self._ours, *theirs)}
        self._exact = {(brief.file, brief.channel): row for row, brief in enumerate(briefs)}
        self._by_name = self._unique([(PurePath(brief.file).name, brief.channel) for brief in briefs])
        self._by_place = self._unique([_place(theirs[brief.file], brief.file, brief.channel) for brief in briefs])
        self._by_channel = self._unique([("", brief.channel) for brief in briefs])
        self._is_name_enough = min(len(theirs), len(self._ours)) == 1 or len(self._by_channel) == len(briefs)

    @staticmethod
    def _unique(keys: list[tuple[str, str]]) -> dict[tuple[str, str], int]:
        times = Counter(keys)
        return {key: row for row, key in enumerate(keys) if times[key] == 1}

    def __call__(self, file: str, channel: str) -> int | None:
        rows = (
            self._exact.get((file, channel)),
            self._by_place.get(_place(self._ours.get(file, ""), file, channel)),
            self._by_name.get((PurePath(file).name, channel)),
            self._by_channel.get(("", channel)) if self._is_name_enough else None,
        )
        return next((row for row in rows if row is not None and self._may_be_one(file, self._files[row])), None)

    def _may_be_one(self, file: str, other: str) -> bool:
        ours, theirs = self._hardware[file], self._hardware[other]
        return ours <= theirs or theirs <= ours
